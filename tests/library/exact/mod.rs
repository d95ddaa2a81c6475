//! Exact transport.

mod calls;
mod optimality;
mod oracle;
mod trial;
