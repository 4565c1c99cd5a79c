/* Functions for the parts of FreeRTOS's API that are macros, which Rust cannot call. */

#include <stdbool.h>

#include "FreeRTOS.h"
#include "semphr.h"
#include "task.h"
#include "timers.h"

/* The port wakes tasks and sets priorities inside critical sections. That is safe only where a
 * yield waits for the section to end, as Cortex-M's PendSV does. Elsewhere it would switch tasks
 * with a wait queue half changed. Nor does a critical section stop a task on another core. */
#if configNUMBER_OF_CORES != 1
#error "goll's port needs a single core: it stops other tasks by locking the scheduler"
#endif
#ifndef portNVIC_PENDSVSET_BIT
#error "goll's port calls the kernel in critical sections, so a yield must be deferred, as by PendSV"
#endif

#if tskKERNEL_VERSION_MAJOR < 11
#error "goll's port needs the traceENTER and traceRETURN hooks of FreeRTOS 11"
#endif

/* Notification 0 is left to the application and to stream buffers. */
#define WAKE_INDEX 1

bool rtos_in_handler(void) { return xPortIsInsideInterrupt(); }

bool rtos_started(void) { return xTaskGetSchedulerState() != taskSCHEDULER_NOT_STARTED; }

void rtos_yield(void) { taskYIELD(); }

/* Tasks must use the kernel's own count, or a kernel call inside the section would end it. */
UBaseType_t rtos_enter_critical(void)
{
    if (rtos_in_handler()) return taskENTER_CRITICAL_FROM_ISR();
    taskENTER_CRITICAL();
    return 0;
}

void rtos_exit_critical(UBaseType_t saved)
{
    if (rtos_in_handler()) taskEXIT_CRITICAL_FROM_ISR(saved);
    else taskEXIT_CRITICAL();
}

/* Whether the calling task has neither locked the scheduler nor entered a critical section. */
bool rtos_may_block(void)
{
    uint32_t mask = taskENTER_CRITICAL_FROM_ISR();
    taskEXIT_CRITICAL_FROM_ISR(mask);
    return mask == 0 && xTaskGetSchedulerState() == taskSCHEDULER_RUNNING;
}

UBaseType_t rtos_priority(TaskHandle_t task)
{
    return rtos_in_handler() ? uxTaskPriorityGetFromISR(task) : uxTaskPriorityGet(task);
}

/* The tick count, with the number of times that it has wrapped above it. */
uint64_t rtos_ticks(void)
{
    TimeOut_t now;
    UBaseType_t saved = rtos_enter_critical();
    vTaskInternalSetTimeOutState(&now);
    rtos_exit_critical(saved);
    return (uint64_t)now.xOverflowCount << 32 | now.xTimeOnEntering;
}

void rtos_notify_take(TickType_t ticks) { ulTaskNotifyTakeIndexed(WAKE_INDEX, pdTRUE, ticks); }

void rtos_notify_give(TaskHandle_t task)
{
    BaseType_t woken = pdFALSE;
    if (rtos_in_handler()) vTaskNotifyGiveIndexedFromISR(task, WAKE_INDEX, &woken);
    else xTaskNotifyGiveIndexed(task, WAKE_INDEX);
    portYIELD_FROM_ISR(woken);
}

/* Has the timer task call `function`. */
void rtos_defer(PendedFunction_t function, void *argument)
{
    BaseType_t woken = pdFALSE;
    BaseType_t queued = rtos_in_handler()
        ? xTimerPendFunctionCallFromISR(function, argument, 0, &woken)
        : xTimerPendFunctionCall(function, argument, 0, 0);
    configASSERT(queued);
    portYIELD_FROM_ISR(woken);
}

SemaphoreHandle_t rtos_mutex_create(void) { return xSemaphoreCreateMutex(); }

bool rtos_mutex_take(SemaphoreHandle_t mutex, TickType_t ticks) { return xSemaphoreTake(mutex, ticks); }

bool rtos_mutex_give(SemaphoreHandle_t mutex) { return xSemaphoreGive(mutex); }
