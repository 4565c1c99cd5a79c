//! What the locks do on FreeRTOS, judged by what its scheduler does.

pub mod inheritance;
pub mod mixed;
pub mod stopping;

use goll::port::Priority;

pub const LOW: Priority = Priority::new(1);
const MEDIUM: Priority = Priority::new(2);
const BYSTANDER: Priority = Priority::new(3);
const HIGH: Priority = Priority::new(4);
