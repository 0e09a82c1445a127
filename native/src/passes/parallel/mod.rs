//! Shares a batch's keys out to threads, for the passes in input order and in time order.

pub mod partitions;
pub mod pipeline;
