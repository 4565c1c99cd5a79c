/* The kernel's trace hooks, through which goll's port follows it. They expand inside tasks.c and
 * queue.c. If you trace as well, put your own code beside these calls. */
#pragma once

#include <stdbool.h>

/* src/port/mod.rs */
void goll_task_deleted(void *task);
#define traceTASK_DELETE(task) goll_task_deleted(task)

/* src/port/stop.rs. The scheduler stays locked from one end of the kernel's function to the other.
 * If the task was deleted while we waited for it to leave a call, nothing remains to be done. */
enum goll_stop { GOLL_NOT_LOCKED, GOLL_LOCKED, GOLL_GONE };
int goll_stop(void *task, bool deletes);
#define GOLL_BEGIN_STOP(task, deletes)                \
    const int goll_stopped = goll_stop(task, deletes); \
    if (goll_stopped == GOLL_GONE) return
#define GOLL_END_STOP() if (goll_stopped == GOLL_LOCKED) (void)xTaskResumeAll()
#define traceENTER_vTaskDelete(task)  GOLL_BEGIN_STOP(task, true)
#define traceRETURN_vTaskDelete()     GOLL_END_STOP()
#define traceENTER_vTaskSuspend(task) GOLL_BEGIN_STOP(task, false)
#define traceRETURN_vTaskSuspend()    GOLL_END_STOP()

/* src/port/waits.rs */
void goll_priority_changes(void *task);
#define traceTASK_PRIORITY_SET(task, priority) \
    if ((task)->uxBasePriority != (priority)) goll_priority_changes(task)

/* src/port/native.rs */
void goll_mutex_blocks(void *mutex);
void goll_mutex_used(void *mutex);
void goll_task_suspended(void *task);
#define GOLL_IF_MUTEX(queue, hook) if ((queue)->uxQueueType == queueQUEUE_IS_MUTEX) hook(queue)
#define traceBLOCKING_ON_QUEUE_RECEIVE(queue) GOLL_IF_MUTEX(queue, goll_mutex_blocks)
#define traceQUEUE_RECEIVE(queue)             GOLL_IF_MUTEX(queue, goll_mutex_used)
#define traceQUEUE_RECEIVE_FAILED(queue)      GOLL_IF_MUTEX(queue, goll_mutex_used)
#define traceQUEUE_SEND(queue)                GOLL_IF_MUTEX(queue, goll_mutex_used)
#define traceTASK_SUSPEND(task)               goll_task_suspended(task)
