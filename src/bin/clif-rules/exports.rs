//! The flag that makes the other functions of a file local.

use anyhow::{Result, ensure};
use clif_rules::ModuleOptions;
use cranelift_codegen::ir::{Function, UserFuncName};

#[derive(clap::Args)]
pub struct Exports {
    /// With --inline, name the only functions that are used from outside the file or from data; the others are left
    /// out once nothing calls them
    #[arg(long, value_name = "NAME", value_delimiter = ',', requires = "inline")]
    export: Vec<String>,
}

impl Exports {
    /// What the command line promises about `functions`.
    pub fn options(&self, functions: &[Function]) -> Result<ModuleOptions> {
        let names = || functions.iter().map(|func| func.name.clone());
        for wanted in &self.export {
            ensure!(names().any(|name| is_called(&name, wanted)), "there is no function called `{wanted}` to export");
        }
        let is_local = |name: &_| !self.export.is_empty() && !self.export.iter().any(|wanted| is_called(name, wanted));
        Ok(ModuleOptions::default().seal(names()).local(names().filter(is_local)))
    }
}

/// Whether the user means `name`, with or without its `%`.
pub fn is_called(name: &UserFuncName, wanted: &str) -> bool {
    name.to_string().trim_start_matches('%') == wanted.trim_start_matches('%')
}
