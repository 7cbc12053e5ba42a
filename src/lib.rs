//! A plug-in optimizer for Cranelift, built from proved temporal-logic rewrite rules.
