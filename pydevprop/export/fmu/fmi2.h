/* The types of FMI 2.0 that a co-simulation needs, as its specification defines them. */
#ifndef PYDEVPROP_FMI2_H
#define PYDEVPROP_FMI2_H

#include <stddef.h>

typedef void *fmi2Component;
typedef void *fmi2FMUstate;
typedef unsigned int fmi2ValueReference;
typedef double fmi2Real;
typedef int fmi2Integer;
typedef int fmi2Boolean;
typedef const char *fmi2String;
typedef char fmi2Byte;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum { fmi2DoStepStatus, fmi2PendingStatus, fmi2LastSuccessfulTime, fmi2Terminated } fmi2StatusKind;

typedef struct {
    void (*logger)(void *environment, fmi2String instance, fmi2Status, fmi2String category, fmi2String format, ...);
    void *(*allocateMemory)(size_t count, size_t size);
    void (*freeMemory)(void *memory);
    void (*stepFinished)(void *environment, fmi2Status);
    void *componentEnvironment;
} fmi2CallbackFunctions;

/* A tool that links several FMUs into one program gives the functions of each a prefix. */
#ifdef FMI2_FUNCTION_PREFIX
#define FMI2_JOINED(prefix, name) prefix##name
#define FMI2_EXPANDED(prefix, name) FMI2_JOINED(prefix, name)
#define FMI2(type, name) type FMI2_EXPANDED(FMI2_FUNCTION_PREFIX, name)
#elif defined(_WIN32)
#define FMI2(type, name) __declspec(dllexport) type name
#else
#define FMI2(type, name) __attribute__((visibility("default"))) type name
#endif

#endif
