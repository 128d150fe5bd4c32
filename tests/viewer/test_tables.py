from app.viewer.browse import dialogs
from tests.test_tables import toys  # noqa: F401


def test_the_viewer_offers_a_new_method_format_and_step(toys, open_window, press, until):  # noqa: F811
    window = open_window(page="calibrate")
    assert window.solver.method.findData("grey") >= 0
    assert "*.cube.json" in dialogs._patterns()
    window.calibrate.steps.select("lamp")
    press(window.calibrate.run_step)
    until(lambda: window.calibrate.steps.state_of("lamp") == "pass")
