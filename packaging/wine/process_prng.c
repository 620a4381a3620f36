/* Stands in for Windows' bcryptprimitives.dll, which pydantic needs and Wine 8 lacks. It serves the
 * tests under Wine only, and is no part of the wheel. */
#include <windows.h>

#include <ntsecapi.h>

__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) {
    return RtlGenRandom(bytes, (ULONG)count);
}
