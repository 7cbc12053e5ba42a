//! The optimizer that the header of a filetest asks for.

use std::path::Path;

use anyhow::Result;

use super::clif_file::ClifFile;
use super::directive::{Topic, preset_named, volatile_named};
use super::input::read_rules;
use super::optimize::Options;
use crate::{Builder, Optimizer};

/// Adjusts `builder` and `options` by the directives of `file`, which was read from `path`.
pub(super) fn select_rules(
    file: &ClifFile,
    path: &Path,
    mut builder: Builder,
    options: &mut Options,
) -> Result<Optimizer> {
    let mut last_line = 1;
    for directive in file.header_directives.iter().filter(|directive| directive.topic == Topic::Selection) {
        last_line = directive.line;
        builder = match directive.keyword.as_str() {
            "preset" => builder.preset(preset_named(&directive.text).map_err(|cause| file.error_at(last_line, cause))?),
            "volatile" => {
                builder.volatile(volatile_named(&directive.text).map_err(|cause| file.error_at(last_line, cause))?)
            }
            "data" => builder,
            "enable" => directive.names().fold(builder, Builder::enable),
            "disable" => directive.names().fold(builder, Builder::disable),
            "inline" if matches!(directive.text.as_str(), "on" | "off") => {
                options.inline = directive.text == "on";
                builder
            }
            "inline" => return Err(file.error_at(last_line, "`; inline:` is `on` or `off`")),
            // These are the rules under test, and their output goes nowhere else, so they need no proof.
            _ => builder.unproved_rules(
                read_rules(&path.with_file_name(&directive.text))
                    .map_err(|error| file.error_at(last_line, format!("{error:#}")))?,
            ),
        };
    }
    file.inform(&builder.build().map_err(|error| file.error_at(last_line, error))?)
}
