//! A recursive-descent parser. Line breaks matter in one place only: an instruction's first operand is on its line.

mod formulas;
mod hints;

use super::ast::{
    Case, Clause, Contract, Expr, ExprKind, Fact, File, Label, Name, Pattern, Phase, Promise, Rewrite, Rule, Statement,
};
use super::lexer::{Class, Token, tokenize};
use super::{Fault, Span};

/// How deep formulas and terms may nest, before and after labels are expanded.
pub(crate) const MAX_NESTING: usize = 64;
const MAX_FILE_BYTES: usize = 1 << 20;

type Parsed<T> = Result<T, Fault>;

/// Parses a rule file. After a mistake it goes on at the next item, to report as many as it can.
pub(crate) fn parse(text: &str, in_prelude: bool) -> Result<File<'_>, Vec<Fault>> {
    let mut parser = Parser::new(text, in_prelude).map_err(|fault| vec![fault])?;
    let (mut file, mut faults) = (File::default(), Vec::new());
    while parser.peek().class != Class::End {
        let start = parser.at;
        if let Err(fault) = parser.item(&mut file) {
            faults.push(fault);
            (parser.at, parser.depth) = (parser.at.max(start + 1), 0);
            while !parser.at_item() {
                parser.at += 1;
            }
        }
    }
    if faults.is_empty() { Ok(file) } else { Err(faults) }
}

pub(crate) fn parse_formula(text: &str) -> Parsed<Expr<'_>> {
    let mut parser = Parser::new(text, false)?;
    let formula = parser.formula()?;
    if parser.peek().class == Class::End { Ok(formula) } else { Err(parser.expected("the end of the formula")) }
}

struct Parser<'a> {
    tokens: Vec<Token<'a>>,
    at: usize,
    depth: usize,
}

/// Tokens.
impl<'a> Parser<'a> {
    fn new(text: &'a str, in_prelude: bool) -> Parsed<Parser<'a>> {
        if text.len() > MAX_FILE_BYTES {
            return Err(Span::default().fault(format!("a rule file may have at most {MAX_FILE_BYTES} bytes")));
        }
        Ok(Parser { tokens: tokenize(text, in_prelude)?, at: 0, depth: 0 })
    }

    fn ahead(&self, count: usize) -> &Token<'a> {
        &self.tokens[(self.at + count).min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> &Token<'a> {
        self.ahead(0)
    }

    fn next(&mut self) -> Name<'a> {
        let Token { text, span, class, .. } = *self.peek();
        self.at += usize::from(class != Class::End);
        Name { text, span }
    }

    fn eat(&mut self, text: &str) -> bool {
        let found = self.peek().text == text;
        self.at += usize::from(found);
        found
    }

    fn expect(&mut self, text: &str) -> Parsed<()> {
        if self.eat(text) { Ok(()) } else { Err(self.expected(&format!("`{text}`"))) }
    }

    fn expected(&self, what: &str) -> Fault {
        hints::unexpected(&self.tokens, self.at, what)
    }

    fn name(&mut self, class: Class, what: &str) -> Parsed<Name<'a>> {
        if self.peek().class == class { Ok(self.next()) } else { Err(self.expected(what)) }
    }

    fn variable(&mut self) -> Parsed<Name<'a>> {
        self.name(Class::Variable, "a variable, which starts with a capital")
    }

    fn since(&self, start: Span) -> Span {
        start.to(self.tokens[self.at.saturating_sub(1)].span)
    }

    fn finish(&self, start: Span, kind: ExprKind<'a>) -> Expr<'a> {
        Expr { kind, span: self.since(start) }
    }

    fn list<T>(&mut self, separator: &str, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// The list in parentheses that directly follows a name, if there is one.
    fn arguments<T>(&mut self, item: fn(&mut Self) -> Parsed<T>) -> Parsed<Vec<T>> {
        if self.peek().after_space || !self.eat("(") || self.eat(")") {
            return Ok(Vec::new());
        }
        let items = self.list(",", item)?;
        self.expect(")")?;
        Ok(items)
    }

    fn deepen(&mut self) -> Parsed<()> {
        self.depth += 1;
        if self.depth > MAX_NESTING {
            return Err(self.peek().span.fault(format!("formulas may nest at most {MAX_NESTING} deep")));
        }
        Ok(())
    }

    fn nested<T>(&mut self, inner: impl FnOnce(&mut Self) -> Parsed<T>) -> Parsed<T> {
        self.deepen()?;
        let parsed = inner(self)?;
        self.depth -= 1;
        Ok(parsed)
    }
}

/// Items.
impl<'a> Parser<'a> {
    fn at_item(&self) -> bool {
        matches!(self.peek().text, "rule" | "label" | "fact" | "analysis" | "")
    }

    fn item(&mut self, file: &mut File<'a>) -> Parsed<()> {
        if self.eat("rule") {
            let name = self.name(Class::Word, "the rule's name")?;
            let phase = self.eat("in").then(|| self.name(Class::Word, "the name of a phase")).transpose()?;
            let preset = (phase.is_some() && self.eat(","))
                .then(|| self.expect("preset").and_then(|()| self.name(Class::Word, "a preset")))
                .transpose()?;
            file.rules.push(Rule { name, phase, preset, cases: self.list("also", Self::case)? });
        } else if self.eat("label") {
            let (name, params) = self.head()?;
            self.expect("=")?;
            file.labels.push(Label { name, params, body: self.formula()? });
        } else if self.eat("fact") {
            file.facts.push(self.fact()?);
        } else if self.eat("analysis") {
            file.facts.push(self.analysis()?);
        } else if self.eat("phase") {
            file.phases.push(self.phase()?);
        } else if self.eat("contract") {
            file.contracts.push(self.contract()?);
        } else {
            return Err(self.expected("`rule`, `label`, `fact`, `analysis`, `phase` or `contract`"));
        }
        Ok(())
    }

    fn number(&mut self) -> Option<u64> {
        let Class::Number(number) = self.peek().class else { return None };
        self.next();
        Some(number)
    }

    fn phase(&mut self) -> Parsed<Phase<'a>> {
        let name = self.name(Class::Word, "the phase's name")?;
        self.expect("at")?;
        let (order, mut options) = (self.number().ok_or_else(|| self.expected("a number"))?, Vec::new());
        while self.eat(",") {
            options.push((self.name(Class::Word, "an option")?, self.number()));
        }
        Ok(Phase { name, order, options })
    }

    fn contract(&mut self) -> Parsed<Contract<'a>> {
        if self.peek().class == Class::Callee {
            let callee = self.next();
            let mut promises = vec![self.promise()?];
            while self.eat(",") {
                promises.push(self.promise()?);
            }
            return Ok(Contract { callee, equals: None, promises });
        }
        let (start, rewrite) = (self.at, self.rewrite()?);
        let callee = self.tokens[start..self.at].iter().find(|token| token.class == Class::Callee);
        let &Token { text, span, .. } =
            callee.ok_or_else(|| rewrite.from.span.fault("a contract is about a call of a name such as `%floor`"))?;
        let (callee, span) = (Name { text, span }, self.since(rewrite.from.span));
        let equals = Case { span, pattern: None, rewrites: vec![rewrite], guard: None, witness: None, filter: None };
        Ok(Contract { callee, equals: Some(equals), promises: Vec::new() })
    }

    fn count(&mut self) -> Parsed<u64> {
        self.number().ok_or_else(|| self.expected("a number"))
    }

    fn promise(&mut self) -> Parsed<Promise> {
        let word = self.next();
        Ok(match word.text {
"is" => self.expect("pure").map(|()| Promise::Pure)?,
"never" => self.expect("returns").map(|()| Promise::NeverReturns)?,
"returns" if self.eat("-") => Promise::Returns(self.count()?.wrapping_neg()),
"returns" => Promise::Returns(self.count()?),
"reads" | "writes" => {
let span = self.peek().span;
let bytes = self.count()?.try_into().map_err(|_| span.fault("a contract can speak of at most 65535 bytes"))?;
["bytes", "through", "argument"].into_iter().try_for_each(|word| self.expect(word))?;
let argument = self.count()?.try_into().unwrap_or(usize::MAX);
if word.text == "reads" { Promise::Reads { bytes, argument } } else { Promise::Writes { bytes, argument } } }
_ => return Err(word.span.fault("expected `is pure`, `never returns`, `returns N`, `reads N bytes through argument K` or the same with `writes`")),
})
    }

    fn head(&mut self) -> Parsed<(Name<'a>, Vec<Name<'a>>)> {
        Ok((self.name(Class::Word, "a name")?, self.arguments(Self::variable)?))
    }

    fn fact(&mut self) -> Parsed<Fact<'a>> {
        let (name, params) = self.head()?;
        self.expect("means")?;
        let (meaning, mut clauses) = (self.formula()?, Vec::new());
        while clauses.is_empty() || self.peek().text == "if" {
            let start = self.peek().span;
            self.expect("if")?;
            let premise = self.formula()?;
            self.expect("then")?;
            self.expect(name.text)?;
            clauses.push(Clause { premise, args: self.arguments(Self::formula)?, span: self.since(start) });
        }
        Ok(Fact { name, params, meaning, clauses, is_analysis: false })
    }

    fn analysis(&mut self) -> Parsed<Fact<'a>> {
        let enabling = self.formula()?;
        self.expect("followed")?;
        self.expect("by")?;
        let innocuous = self.formula()?;
        self.expect("defines")?;
        let (name, params) = self.head()?;
        self.expect("with")?;
        self.expect("witness")?;
        let args: Vec<_> = params.iter().map(|p| Expr { kind: ExprKind::Variable(p.text), span: p.span }).collect();
        let before = Expr { kind: ExprKind::Call(name, args.clone()), span: name.span };
        let preserved = Expr { span: innocuous.span, kind: ExprKind::And(vec![before, innocuous]) };
        let clauses = [enabling, preserved].map(|premise| Clause { span: premise.span, premise, args: args.clone() });
        Ok(Fact { name, params, meaning: self.formula()?, clauses: clauses.into(), is_analysis: true })
    }

    fn case(&mut self) -> Parsed<Case<'a>> {
        let start = self.peek().span;
        let mut rest = self.tokens[self.at..].iter().map(|token| token.text);
        let first = rest.find(|text| matches!(*text, "=>" | "by" | "until" | "rule"));
        let pattern = if matches!(first, Some("by" | "until")) { Some(self.pattern()?) } else { None };
        let mut rewrites = vec![self.rewrite()?];
        while self.at_node_name() {
            rewrites.push(self.rewrite()?);
        }
        let guard = self.clause(&["if"])?;
        let witness = self.clause(&["with", "witness"])?;
        let filter = self.clause(&["filtered", "through"])?;
        Ok(Case { span: self.since(start), pattern, rewrites, guard, witness, filter })
    }

    fn clause(&mut self, opening: &[&str]) -> Parsed<Option<Expr<'a>>> {
        if self.peek().text != opening[0] {
            return Ok(None);
        }
        opening.iter().try_for_each(|word| self.expect(word))?;
        self.formula().map(Some)
    }

    fn pattern(&mut self) -> Parsed<Pattern<'a>> {
        let enabling = self.formula()?;
        let (strict, forward) = (self.eat("strictly"), self.eat("followed"));
        if !forward && !self.eat("preceded") {
            return Err(self.expected("`followed by` or `preceded by`"));
        }
        self.expect("by")?;
        let innocuous = self.formula()?;
        self.expect("until")?;
        Ok(Pattern { enabling, innocuous, forward, strict })
    }

    fn at_node_name(&self) -> bool {
        self.peek().class == Class::Variable && self.ahead(1).text == ":"
    }

    fn rewrite(&mut self) -> Parsed<Rewrite<'a>> {
        let node = self.at_node_name().then(|| self.next());
        self.at += usize::from(node.is_some());
        let from = self.statement()?;
        self.expect("=>")?;
        Ok(Rewrite { node, from, to: self.list("then", Self::statement)? })
    }

    fn statement(&mut self) -> Parsed<Statement<'a>> {
        let (start, mut results) = (self.peek().span, Vec::new());
        if self.peek().class == Class::Variable && matches!(self.ahead(1).text, "=" | ",") {
            results = self.list(",", Self::primary)?;
            self.expect("=")?;
        }
        Ok(Statement { results, value: self.inst_or(Self::term)?, span: self.since(start) })
    }
}
