//! Draws a function's control-flow graph in Graphviz's language, with some nodes coloured and annotated.

use cranelift_codegen::entity::EntityRef;
use cranelift_codegen::ir::Inst;

use super::{Outcome, Step, Verdict};
use crate::logic::Node;
use crate::model::View;
use crate::model::effects::{COPY, EDGE, ENTRY, EXIT, HEAD, Traits};

/// Names a node in a way that outlasts rewrites elsewhere.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Place(Traits, Inst, u32);

impl Place {
    pub fn of(view: View<'_>, node: Node) -> Place {
        let (kind, point) = (view.model.traits(node) & (ENTRY | EXIT | HEAD | EDGE | COPY), view.model.point(node));
        Place(kind, point.inst, if kind == EDGE { point.edge } else { 0 })
    }
}

/// A node with several marks shows the last of them.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
enum Mark {
    #[default]
    Plain,
    Region,
    Enabling,
    Refused,
    Breaks,
    Rewritten,
}

impl Mark {
    /// The meaning, the colour behind a statement, and the colour of an edge.
    fn style(self) -> (&'static str, &'static str, &'static str) {
        match self {
            Mark::Plain => ("", "#ffffff", "#666666"),
            Mark::Region => ("the guard holds", "#e3f0fb", "#5b9bd5"),
            Mark::Enabling => ("enables", "#9ecbf2", "#1f5fa8"),
            Mark::Refused => ("matches, but stays", "#fde9b8", "#c98f00"),
            Mark::Breaks => ("breaks the guard", "#f6b3ae", "#c9352b"),
            Mark::Rewritten => ("rewritten", "#b4e3b0", "#2e8b2e"),
        }
    }
}

struct Picture<'a> {
    view: View<'a>,
    marks: Vec<Mark>,
    notes: Vec<Vec<&'a str>>,
}

pub(super) fn of_steps(view: View<'_>, steps: &[Step]) -> String {
    let mut picture = Picture::new(view);
    for node in 0..view.model.len() {
        for step in steps.iter().filter(|step| step.place == Place::of(view, node)) {
            picture.mark(&[node], Mark::Rewritten);
            picture.notes[node as usize].push(&step.rule);
        }
        picture.notes[node as usize].dedup();
    }
    picture.draw(&view.func.name.to_string())
}

pub(super) fn of_verdicts(view: View<'_>, rule: &str, verdicts: &[Verdict]) -> String {
    let mut picture = Picture::new(view);
    for Verdict { node, outcome, trail, .. } in verdicts {
        if let Outcome::Applies(_) = outcome {
            picture.mark(&[*node], Mark::Rewritten);
            picture.mark(&trail.region, Mark::Region);
            picture.mark(&trail.enabling, Mark::Enabling);
        } else {
            picture.mark(&[*node], Mark::Refused);
            picture.mark(trail.broken.last().copied().as_slice(), Mark::Breaks);
        }
    }
    picture.draw(&format!("{rule} in {}", view.func.name))
}

impl<'a> Picture<'a> {
    fn new(view: View<'a>) -> Picture<'a> {
        let len = view.model.len() as usize;
        Picture { view, marks: vec![Mark::Plain; len], notes: vec![Vec::new(); len] }
    }

    fn mark(&mut self, nodes: &[Node], mark: Mark) {
        nodes.iter().for_each(|node| self.marks[*node as usize] = mark.max(self.marks[*node as usize]));
    }

    fn draw(&self, title: &str) -> String {
        let (view, model) = (self.view, self.view.model);
        let mut rows = vec![String::new(); model.blocks.len()];
        let mut edges = String::new();
        for node in (0..model.len()).filter(|node| !model.traits(*node).meets(COPY | EXIT)) {
            let (traits, facts) = (model.traits(node), model.block_of(node));
            if traits.meets(EDGE) {
                edges += &self.edge(node);
                continue;
            }
            let own = &mut rows[model.point(node).block.index()];
            if own.is_empty() {
                let params = view.func.dfg.block_params(facts.block).iter().map(ToString::to_string);
                let header = format!("{}({})", facts.block, params.collect::<Vec<_>>().join(", "));
                let head = (traits.meets(ENTRY | HEAD)).then_some(node);
                *own += &self.row(head, &format!("<b>{}</b>", header.trim_end_matches("()")));
            }
            if !traits.meets(ENTRY | HEAD) {
                let described = view.describe(node);
                *own += &self.row(Some(node), &escape(described.split_once(": ").map_or(&described, |parts| parts.1)));
            }
        }
        let blocks = model.blocks.values().zip(rows).map(|(facts, rows)| {
            let table = r#"<table border="1" cellborder="0" cellspacing="0" cellpadding="3">"#;
            format!("  {} [label=<{table}\n{rows}  </table>>];\n", facts.block)
        });
        format!(
            "digraph {{\n  graph [fontname=\"Helvetica\", labelloc=t, label=<{}>];\n  \
             node [shape=plain, fontname=\"Courier\", fontsize=11];\n  edge [fontname=\"Helvetica\", fontsize=10];\n\
             {}{edges}}}\n",
            self.legend(title),
            blocks.collect::<String>(),
        )
    }

    fn row(&self, node: Option<Node>, text: &str) -> String {
        let (_, fill, _) = node.map_or(Mark::Plain, |node| self.marks[node as usize]).style();
        let notes = node.map(|node| &self.notes[node as usize]).filter(|notes| !notes.is_empty());
        let notes = notes.map(|notes| format!("  <i>; {}</i>", notes.join(", "))).unwrap_or_default();
        format!("    <tr><td align=\"left\" bgcolor=\"{fill}\">{text}{notes}</td></tr>\n")
    }

    /// An edge shows the mark of its copy too.
    fn edge(&self, node: Node) -> String {
        let model = self.view.model;
        let copy = model.graph.ahead(node, false).filter(|next| model.traits(*next).meets(COPY));
        let mark = copy.chain([node]).map(|node| self.marks[node as usize]).max().unwrap_or_default();
        let width = if mark == Mark::Plain { 1 } else { 2 };
        let notes = match &self.notes[node as usize][..] {
            [] if mark > Mark::Refused || mark == Mark::Enabling => mark.style().0.into(),
            notes => notes.join(", "),
        };
        let (from, to, colour) = (model.block_of(node).block, self.view.target(node), mark.style().2);
        format!("  {from} -> {to} [color=\"{colour}\", penwidth={width}, label=\" {notes}\"];\n")
    }

    fn legend(&self, title: &str) -> String {
        let all = [Mark::Enabling, Mark::Region, Mark::Rewritten, Mark::Refused, Mark::Breaks];
        let used = all.into_iter().filter(|mark| self.marks.contains(mark)).map(Mark::style);
        let cells: Vec<_> = used
            .map(|(meaning, fill, _)| format!("<td bgcolor=\"{fill}\"><font point-size=\"10\">{meaning}</font></td>"))
            .collect();
        let heading = format!("<tr><td colspan=\"{}\"><b>{}</b></td></tr>", cells.len().max(1), escape(title));
        let key = if cells.is_empty() { String::new() } else { format!("<tr>{}</tr>", cells.concat()) };
        format!("<table border=\"0\" cellpadding=\"3\">{heading}{key}</table>")
    }
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
