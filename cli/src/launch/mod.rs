//! Starting a program under the drop-in.
