//! The C functions that this crate calls: FreeRTOS's own, and those in `c/macros.c`.

use core::ffi::{c_char, c_void};

/// A `TaskHandle_t`. Null means the calling task.
pub type TaskHandle = *mut c_void;
/// A `SemaphoreHandle_t`.
pub type MutexHandle = *mut c_void;

/// `configTICK_RATE_HZ`.
pub const TICK_HZ: u32 = 1000;
/// `portMAX_DELAY`.
pub const FOREVER: u32 = u32::MAX;
/// `pdPASS`.
pub const PASS: i32 = 1;

unsafe extern "C" {
    pub fn vTaskStartScheduler();
    pub fn xTaskCreate(
        entry: extern "C" fn(*mut c_void),
        name: *const c_char,
        stack_words: u32,
        argument: *mut c_void,
        priority: u32,
        created: *mut TaskHandle,
    ) -> i32;
    pub fn vTaskDelete(task: TaskHandle);
    pub fn vTaskSuspend(task: TaskHandle);
    pub fn vTaskResume(task: TaskHandle);
    pub fn vTaskDelay(ticks: u32);
    pub fn vTaskSuspendAll();
    pub fn xTaskResumeAll() -> i32;
    pub safe fn xTaskGetCurrentTaskHandle() -> TaskHandle;
    pub fn uxTaskBasePriorityGet(task: TaskHandle) -> u32;
    pub fn vTaskPrioritySet(task: TaskHandle, priority: u32);
    pub fn pvTaskGetThreadLocalStoragePointer(task: TaskHandle, index: i32) -> *mut c_void;
    pub fn vTaskSetThreadLocalStoragePointer(task: TaskHandle, index: i32, value: *mut c_void);
    pub fn xQueueGetMutexHolderFromISR(mutex: MutexHandle) -> TaskHandle;

    pub safe fn rtos_in_handler() -> bool;
    pub safe fn rtos_started() -> bool;
    pub safe fn rtos_yield();
    pub safe fn rtos_enter_critical() -> usize;
    pub fn rtos_exit_critical(saved: usize);
    pub safe fn rtos_ticks() -> u64;
    pub fn rtos_notify_take(ticks: u32);
    pub fn rtos_notify_give(task: TaskHandle);
    pub fn rtos_defer(function: extern "C" fn(*mut c_void, u32), argument: *mut c_void);
    pub safe fn rtos_may_block() -> bool;
    pub fn rtos_priority(task: TaskHandle) -> u32;
    pub fn rtos_mutex_create() -> MutexHandle;
    pub fn rtos_mutex_take(mutex: MutexHandle, ticks: u32) -> bool;
    pub fn rtos_mutex_give(mutex: MutexHandle) -> bool;
}
