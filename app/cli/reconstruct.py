"""`mosaicam reconstruct`"""

from pathlib import Path
from typing import Annotated, Any, Literal

import typer
from typer import Option

from app import DEFAULT_METHOD
from app.cli import console, options


def reconstruct(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT")],
    output: options.Output,
    method: options.Method = DEFAULT_METHOD,
    layout: options.LayoutName = None,
    matrix: options.Matrix = None,
    spectral_correction: bool | None = None,
    cross_talk: options.CrossTalk = None,
    calibration: Path | None = None,
    exposure_ms: float | None = None,
    dark: Path | None = None,
    white: Path | None = None,
    white_dark: Path | None = None,
    white_exposure_ms: float | None = None,
    panel_reflectance: options.PanelReflectance = None,
    variable: options.Variable = None,
    band_axis: options.BandAxis = None,
    shape: options.Shape = None,
    dtype: options.Dtype = None,
    wavelengths: options.Wavelengths = None,
    roi: Annotated[str | None, Option(metavar="X,Y,WIDTH,HEIGHT")] = None,
    origin: options.Origin = None,
    flip: Literal["none", "horizontal", "vertical", "both"] = "none",
    plane_order: options.PlaneOrder = None,
    check_layout: bool = True,
    f_number: float | None = None,
    exit_pupil_mm: float | None = None,
    refractive_index: float | None = None,
    pixel_pitch_um: float | None = None,
    saturation: Annotated[str | None, Option(metavar="COUNTS|none")] = None,
    each_frame: Annotated[bool, Option("--each-frame")] = False,
    frames: Annotated[str | None, Option(metavar="START:STOP[:STEP]")] = None,
    skip_damaged: Annotated[bool, Option("--skip-damaged")] = False,
    keep_changed: Annotated[bool, Option("--keep-changed")] = False,
    patterns: Path | None = None,
    psf: Path | None = None,
    autofocus: Annotated[bool, Option("--autofocus")] = False,
    size: options.Size = None,
    snr: options.Decibels = None,
    bounds: Annotated[str, Option("--range", metavar="LOW:HIGH")] = "0:inf",
    balance: bool | None = None,
    register: bool = True,
    wavelet: Annotated[str, Option(metavar="db2|db4")] = "db2",
    tolerance: Annotated[float | None, Option(min=0, callback=options.finite)] = None,
    max_iterations: options.OptionalCount = None,
    scheduler: Annotated[str | None, Option(metavar="ADDRESS")] = None,
    scheduler_timeout_s: Annotated[float, Option(min=0.1, callback=options.finite)] = 30.0,
    force: options.Force = False,
    as_json: options.Json = False,
) -> None:
    """Turn measurements into cubes.

    With several inputs or acquisitions, each cube's name gets the input's name or the acquisition's
    number. Such a batch skips the cubes that are finished, and continues after a bad input.

    inputs: Captures, camera frames or arrays of measurements, in any format listed below.
    output: File to write. Its ending chooses one of the formats listed below. A colour picture is
        written beside it.
    spectral_correction: Apply the correction matrix of the sensor's XML file, which gives its
        virtual bands. Default: applied when the data are white-balanced as the matrix requires,
        or when --matrix is given.
    calibration: Calibration file to apply. It replaces the one stored in a capture.
    exposure_ms: Exposure time of the frame. Default: read from its file, or else taken to be that
        of the reference frames.
    dark: Dark frames to subtract from the frame.
    white: Frames of a white panel. With them, the cube holds reflectance.
    white_dark: Dark frames recorded at the exposure of the white frames. Default: those of --dark.
    white_exposure_ms: Exposure time of the white frames. Default: read from their file, or else
        taken to be that of the scene.
    roi: Reconstruct only this region of the mosaic frame, given in pixels.
    flip: How the frame is mirrored against the sensor. The cube stays mirrored as the frame is.
    check_layout: Compare the layout with what the frame shows, and stop or warn if they disagree.
    f_number: The lens's f-number. A fast lens moves the bands to the blue. 0 leaves the lens out.
        Default: that of the context folder or the capture.
    exit_pupil_mm: Distance from the sensor to the lens's exit pupil. With it, the further shift
        towards the corners is undone.
    refractive_index: Effective refractive index of the filters. Default: 1.7.
    pixel_pitch_um: Distance between the sensor's pixels. Default: from its XML file, or else 5.5.
    saturation: Leave out pixels with this many counts or more. Default: the level is found in a
        camera's file, and no pixel of a plain array is left out.
    each_frame: Make one cube of each frame of a recording: a TIFF stack, an array, a folder of
        images, or a stream with no header.
    frames: Use only these frames of a recording, or acquisitions of a capture. They count from 0,
        and STOP is not included, so 10:100:5 is every fifth from 10 to 95.
    skip_damaged: Leave out the damaged frames of a capture, and use the rest.
    keep_changed: Use all the frames of an MSRC capture, even if the scene moved or the light
        jumped. By default the frames that disagree are left out.
    patterns: File of ±1 aperture patterns, shaped [snapshots, rows, cols]. Giving it selects MSRC.
    psf: For MSRC, a file of the point spread function (PSF), shaped [bands, k, k].
    autofocus: For MSRC, refocus the PSF on the scene. Use it when the object is nearer or further
        than the point source of the calibration was.
    size: Size of the cube. Default: the size of the frame, or the size that the patterns imply.
        For MSRC it may be a whole multiple of that, up to the sensor pixels across a cell.
    snr: Signal-to-noise ratio of the measurements. Default: from the calibration, or estimated.
    bounds: Lowest and highest value that the cube may hold.
    balance: Scale the bands to one level while solving, and scale them back afterwards. Default:
        on, except for the paper method on a plain array.
    register: Let the best method undo the shifts that the lens gives the bands of an MSVI frame,
        when the frame shows them clearly.
    wavelet: Wavelet that the paper method uses in its prior.
    tolerance: The paper method stops when an iteration changes the cube by less than this.
    max_iterations: Stop after this many iterations. Default: the method chooses.
    scheduler: Address of a Dask scheduler to run on. Its workers must see the same files.
    scheduler_timeout_s: Time to wait for the scheduler, or for it to have a worker.
    """
    from app.batch import ClusterError, Outcome, reconstruct_batch
    from app.cli.reconstruct_output import Tally
    from drivers import Roi

    reading: dict[str, Any] = {
        "layout": layout,
        "spectral_correction": spectral_correction,
        "wavelengths_nm": options.parse_numbers(wavelengths, "--wavelengths"),
        "flip": None if flip == "none" else flip,
        "plane_order": plane_order,
        "check_layout": check_layout,
        "cross_talk": cross_talk,
        "f_number": f_number,
        "exit_pupil_mm": exit_pupil_mm,
        "refractive_index": refractive_index,
        "pixel_pitch_um": pixel_pitch_um,
        "skip_damaged": skip_damaged,
        "keep_changed": keep_changed,
        "patterns": patterns,
        "psf": psf,
        "autofocus": autofocus,
        "calibration": calibration,
        "exposure_ms": exposure_ms,
        "dark": dark,
        "white": white,
        "white_dark": white_dark,
        "white_exposure_ms": white_exposure_ms,
        "panel_reflectance": options.parse_reflectance(panel_reflectance),
        **options.file_hints(variable, band_axis, shape, dtype),
    }
    if roi is not None:
        reading["roi"] = Roi(*options.parse_region(roi, "--roi"))
    if saturation is not None:
        reading["saturation"] = options.parse_saturation(saturation)
    if origin is not None:
        reading["origin"] = tuple(options.parse_whole_numbers(origin, "--origin", "X,Y"))
    solving: dict[str, Any] = {
        "size": options.parse_size(size, "--size"),
        "bounds": options.parse_bounds(bounds),
        "balance": balance,
        "register": register,
        "wavelet": wavelet,
        "tolerance": tolerance,
        "max_iterations": max_iterations,
    }
    tally = Tally()

    def run(matrix: str | None) -> list[Outcome]:
        tally.outcomes.clear()
        with console.progress() as show:
            return reconstruct_batch(
                inputs,
                output,
                method=method,
                reading=reading | {"matrix": matrix},
                solving=solving,
                snr_db=snr,
                each_frame=each_frame,
                frames=options.parse_frames(frames),
                force=force,
                scheduler=scheduler,
                timeout_s=scheduler_timeout_s,
                single_raises=True,
                on_outcome=tally.add,
                progress=show,
            )

    try:
        options.with_matrix(run, matrix)
    except KeyboardInterrupt:
        if not tally.outcomes:
            raise
        raise tally.interrupted(force=force) from None
    except ClusterError as error:
        raise console.Stopped(console.EXIT_FAILED, error.message, tally.facts()) from error
    tally.report(as_json=as_json)
