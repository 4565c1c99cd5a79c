#pragma once

/* What the goll port needs. It takes notification 1 and storage pointer 0 of each task. */
#define configTASK_NOTIFICATION_ARRAY_ENTRIES   2
#define configNUM_THREAD_LOCAL_STORAGE_POINTERS 1
#define configTICK_RATE_HZ                      1000
#define configUSE_MUTEXES                       1
#define configUSE_TIMERS                        1
#define configTIMER_TASK_PRIORITY               (configMAX_PRIORITIES - 1)
#define INCLUDE_uxTaskPriorityGet               1
#define INCLUDE_vTaskDelay                      1
#define INCLUDE_vTaskDelete                     1
#define INCLUDE_vTaskPrioritySet                1
#define INCLUDE_vTaskSuspend                    1
#define INCLUDE_xSemaphoreGetMutexHolder        1
#define INCLUDE_xTaskGetSchedulerState          1
#define INCLUDE_xTimerPendFunctionCall          1
#include "goll_hooks.h"

/* The board. `cortex-m-rt` owns the vector table and knows the handlers by these names. */
#define configCPU_CLOCK_HZ                      25000000
#define configMAX_SYSCALL_INTERRUPT_PRIORITY    0x40
#define vPortSVCHandler                         SVCall
#define xPortPendSVHandler                      PendSV
#define xPortSysTickHandler                     SysTick

/* The application. Without time slices, priorities alone decide the order of events. */
#define configUSE_PREEMPTION                    1
#define configUSE_TIME_SLICING                  0
#define configUSE_IDLE_HOOK                     1
#define configUSE_TICK_HOOK                     1
#define configMAX_PRIORITIES                    16
#define configMINIMAL_STACK_SIZE                256
#define configTIMER_TASK_STACK_DEPTH            256
#define configTIMER_QUEUE_LENGTH                4
#define configTOTAL_HEAP_SIZE                   (1024 * 1024)
#define configCHECK_FOR_STACK_OVERFLOW          2
#define configTICK_TYPE_WIDTH_IN_BITS           TICK_TYPE_WIDTH_32_BITS

/* The first tick wraps the count, while the conformance suite is watching the clock. */
#define configINITIAL_TICK_COUNT                0xffffffffU

void assertion_failed(const char *file, int line);
#define configASSERT(condition) do { if (!(condition)) assertion_failed(__FILE__, __LINE__); } while (0)
