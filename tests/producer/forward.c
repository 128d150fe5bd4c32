/* A GenTL producer that hands every call, by name, to one callback in the same process.
   Every GenTL argument is an integer or a pointer, so on 64-bit systems one signature serves. */
#include <stdint.h>

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

typedef uintptr_t word;
typedef int32_t (*handler)(const char *name, const word *arguments);
static handler current;

EXPORT void set_handler(handler next) { current = next; }

#define F(name) \
    EXPORT int32_t name(word a, word b, word c, word d, word e, word f, word g) { \
        const word arguments[] = {a, b, c, d, e, f, g}; \
        return current ? current(#name, arguments) : -1002 /* not initialised */; \
    }

F(DSAllocAndAnnounceBuffer) F(DSAnnounceBuffer) F(DSAnnounceCompositeBuffer)
F(DSClose) F(DSFlushQueue) F(DSGetBufferChunkData) F(DSGetBufferID) F(DSGetBufferInfo)
F(DSGetBufferPartInfo) F(DSGetBufferSegmentInfo) F(DSGetFlowInfo) F(DSGetInfo)
F(DSGetNumBufferParts) F(DSGetNumBufferSegments) F(DSGetNumFlows) F(DSGetParentDev)
F(DSQueueBuffer) F(DSRevokeBuffer) F(DSStartAcquisition) F(DSStopAcquisition) F(DevClose)
F(DevGetDataStreamID) F(DevGetInfo) F(DevGetNumDataStreams) F(DevGetParentIF) F(DevGetPort)
F(DevOpenDataStream) F(EventFlush) F(EventGetData) F(EventGetDataInfo) F(EventGetInfo)
F(EventKill) F(GCCloseLib) F(GCGetInfo) F(GCGetLastError) F(GCGetNumPortURLs) F(GCGetPortInfo)
F(GCGetPortURL) F(GCGetPortURLInfo) F(GCInitLib) F(GCReadPort) F(GCReadPortStacked)
F(GCRegisterEvent) F(GCUnregisterEvent) F(GCWritePort) F(GCWritePortStacked) F(IFClose)
F(IFGetDeviceID) F(IFGetDeviceInfo) F(IFGetInfo) F(IFGetNumDevices) F(IFGetParentTL)
F(IFOpenDevice) F(IFUpdateDeviceList) F(TLClose) F(TLGetInfo) F(TLGetInterfaceID)
F(TLGetInterfaceInfo) F(TLGetNumInterfaces) F(TLOpen) F(TLOpenInterface) F(TLUpdateInterfaceList)
