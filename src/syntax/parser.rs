//! A recursive-descent parser. Line breaks matter in one place only: an instruction's first operand is on its line.

use super::ast::{
    Case, Clause, Expr, ExprKind, Fact, File, Inst, Label, Name, Paths, Pattern, Rewrite, Rule, Statement,
};
use super::lexer::{Class, KEYWORDS, Token, tokenize};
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
        let Token { text, span, class, .. } = *self.peek();
        match class {
            Class::End => span.fault(format!("expected {what}, but the text ends here")),
            Class::Word => {
                span.fault(format!("expected {what}, found `{text}`")).suggest(text, KEYWORDS.iter().copied())
            }
            Class::Keyword => span.fault(format!("expected {what}, found the reserved word `{text}`")),
            _ => span.fault(format!("expected {what}, found `{text}`")),
        }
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
            file.rules.push(Rule { name, cases: self.list("also", Self::case)? });
        } else if self.eat("label") {
            let (name, params) = self.head()?;
            self.expect("=")?;
            file.labels.push(Label { name, params, body: self.formula()? });
        } else if self.eat("fact") {
            file.facts.push(self.fact()?);
        } else if self.eat("analysis") {
            file.facts.push(self.analysis()?);
        } else {
            return Err(self.expected("`rule`, `label`, `fact` or `analysis`"));
        }
        Ok(())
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

/// Formulas and terms, from the loosest operator to the tightest.
impl<'a> Parser<'a> {
    fn formula(&mut self) -> Parsed<Expr<'a>> {
        let start = self.peek().span;
        let left = self.joined("or", Self::saving, ExprKind::Or)?;
        if !self.eat("implies") {
            return Ok(left);
        }
        let right = self.nested(Self::formula)?;
        Ok(self.finish(start, ExprKind::Or(vec![left.negated(), right])))
    }

    fn joined(
        &mut self,
        word: &str,
        part: fn(&mut Self) -> Parsed<Expr<'a>>,
        join: fn(Vec<Expr<'a>>) -> ExprKind<'a>,
    ) -> Parsed<Expr<'a>> {
        let first = part(self)?;
        if self.peek().text != word {
            return Ok(first);
        }
        let (start, mut parts) = (first.span, vec![first]);
        while self.eat(word) {
            parts.push(part(self)?);
        }
        Ok(self.finish(start, join(parts)))
    }

    fn saving(&mut self) -> Parsed<Expr<'a>> {
        let body = self.joined("and", Self::unary, ExprKind::And)?;
        if !self.eat("saving") {
            return Ok(body);
        }
        let temporary = self.variable()?;
        self.expect(":=")?;
        let value = Box::new(self.inst_or(Self::term)?);
        Ok(self.finish(body.span, ExprKind::Saving { body: Box::new(body), temporary, value }))
    }

    fn unary(&mut self) -> Parsed<Expr<'a>> {
        let start = self.peek().span;
        let past = self.eat("past");
        let word = self.peek().text;
        let paths = Paths { all: word.starts_with('A'), past };
        let kind = match word {
            "AX" | "EX" | "AF" | "EF" | "AG" | "EG" | "not" if word != "not" || !past => {
                self.next();
                let body = self.nested(Self::unary)?;
                let eventually = |all, goal| {
                    let sides = Box::new([Expr::word("true", start), goal]);
                    ExprKind::Until { paths: Paths { all, past }, weak: false, sides }
                };
                match &word[1..] {
                    "X" => ExprKind::Next(paths, Box::new(body)),
                    "F" => eventually(paths.all, body),
                    "G" => self.finish(start, eventually(!paths.all, body.negated())).negated().kind,
                    _ => body.negated().kind,
                }
            }
            "A" | "E" if self.ahead(1).text == "(" => self.nested(|parser| parser.until(paths))?,
            _ if past => return Err(self.expected("a temporal operator such as `AX` or `A(... U ...)`")),
            "exists" | "forall" => self.nested(Self::quantified)?,
            "case" => self.nested(Self::case_label)?,
            _ => return self.comparison(),
        };
        Ok(self.finish(start, kind))
    }

    fn until(&mut self, paths: Paths) -> Parsed<ExprKind<'a>> {
        self.at += 2;
        let hold = self.formula()?;
        let weak = self.eat("W");
        if !weak && !self.eat("U") {
            return Err(self.expected("`U` or `W`"));
        }
        let sides = Box::new([hold, self.formula()?]);
        self.expect(")")?;
        Ok(ExprKind::Until { paths, weak, sides })
    }

    fn quantified(&mut self) -> Parsed<ExprKind<'a>> {
        let word = self.next();
        let names = self.list(",", Self::variable)?;
        let domain = if self.eat("in") { Some(Box::new(self.primary()?)) } else { None };
        self.expect(":")?;
        let body = self.formula()?;
        Ok(match word.text {
            "exists" => ExprKind::Exists { names, domain, body: Box::new(body) },
            _ => {
                self.finish(word.span, ExprKind::Exists { names, domain, body: Box::new(body.negated()) })
                    .negated()
                    .kind
            }
        })
    }

    fn case_label(&mut self) -> Parsed<ExprKind<'a>> {
        self.next();
        let mut arms = Vec::new();
        while self.eat("when") {
            let statement = self.statement()?;
            self.expect("=>")?;
            arms.push((statement, self.formula()?));
        }
        self.expect("else")?;
        let otherwise = Box::new(self.formula()?);
        self.expect("end")?;
        Ok(ExprKind::Case { arms, otherwise })
    }

    fn comparison(&mut self) -> Parsed<Expr<'a>> {
        let left = self.term()?;
        let operator = self.peek().text;
        let right: fn(&mut Self) -> Parsed<Expr<'a>> = match operator {
            "==" | "!=" | "<u" | "<=u" | ">u" | ">=u" | "<s" | "<=s" | ">s" | ">=s" => Self::term,
            "is" => |parser| parser.inst_or(Self::primary),
            "in" => Self::choices,
            "|=" => Self::unary,
            _ => return Ok(left),
        };
        self.next();
        let right = self.nested(right)?;
        Ok(self.finish(left.span, ExprKind::Infix(operator, Box::new([left, right]))))
    }

    fn choices(&mut self) -> Parsed<Expr<'a>> {
        let start = self.peek().span;
        self.expect("(")?;
        let choices = self.list(",", Self::term)?;
        self.expect(")")?;
        Ok(self.finish(start, ExprKind::Or(choices)))
    }

    fn term(&mut self) -> Parsed<Expr<'a>> {
        self.arithmetic(1)
    }

    fn arithmetic(&mut self, loosest: u8) -> Parsed<Expr<'a>> {
        let (mut left, depth) = (self.primary()?, self.depth);
        loop {
            let operator = self.peek().text;
            let binding = match operator {
                "|" => 1,
                "^" => 2,
                "&" => 3,
                "<<" | ">>" => 4,
                "+" | "-" => 5,
                "*" => 6,
                _ => 0,
            };
            if binding < loosest {
                self.depth = depth;
                return Ok(left);
            }
            self.next();
            self.deepen()?;
            let right = self.arithmetic(binding + 1)?;
            left = self.finish(left.span, ExprKind::Infix(operator, Box::new([left, right])));
        }
    }

    fn primary(&mut self) -> Parsed<Expr<'a>> {
        let Token { class, text, span, .. } = *self.peek();
        if !matches!(class, Class::Variable | Class::Word | Class::Number(_)) && !matches!(text, "(" | "-" | "...") {
            return Err(self.expected("a formula or an operand"));
        }
        let name = self.next();
        let kind = match (class, text) {
            (Class::Number(number), _) => ExprKind::Number(number),
            (_, "-") => match self.peek().class {
                Class::Number(number) => {
                    self.next();
                    ExprKind::Number(number.wrapping_neg())
                }
                _ => return Err(self.expected("a number")),
            },
            (_, "...") => ExprKind::Rest,
            (_, "_") => ExprKind::Wildcard,
            (_, "(") => {
                let inner = self.nested(|parser| parser.inst_or(Self::formula))?;
                self.expect(")")?;
                inner.kind
            }
            (_, "stmt") => {
                self.expect("(")?;
                let statement = self.nested(Self::statement)?;
                self.expect(")")?;
                ExprKind::Stmt(Box::new(statement))
            }
            (Class::Word, _) => ExprKind::Call(name, self.nested(|parser| parser.arguments(Self::formula))?),
            _ if self.eat("@") => {
                let named = Expr { kind: ExprKind::Variable(text), span };
                ExprKind::Infix("@", Box::new([named, self.nested(Self::primary)?]))
            }
            _ => ExprKind::Variable(text),
        };
        Ok(self.finish(span, kind))
    }

    /// Whether the token `count` ahead starts an operand of the instruction before it.
    fn starts_operand(&self, count: usize) -> bool {
        let token = self.ahead(count);
        let opens = match token.class {
            Class::Variable => self.ahead(count + 1).text != ":",
            Class::Word | Class::Number(_) => true,
            _ => matches!(token.text, "(" | "...") || token.text == "-" && !self.ahead(count + 1).after_space,
        };
        opens && token.after_space && !token.starts_line
    }

    fn inst_or(&mut self, otherwise: fn(&mut Self) -> Parsed<Expr<'a>>) -> Parsed<Expr<'a>> {
        let named = matches!(self.peek().class, Class::Word | Class::Variable) && self.peek().text != "stmt";
        if !named || !(self.ahead(1).text == "." || self.starts_operand(1)) {
            return otherwise(self);
        }
        let opcode = self.bare()?;
        let ty = if self.eat(".") { Some(self.bare()?) } else { None };
        let (mut prefixes, mut operands) = (Vec::new(), Vec::new());
        let mut more = self.starts_operand(0);
        while more {
            let operand = self.operand()?;
            if operands.is_empty() && self.starts_operand(0) {
                prefixes.push(operand);
                continue;
            }
            operands.push(operand);
            // A callee's arguments are operands like the others.
            operands.extend(self.arguments(Self::primary)?);
            more = self.eat(",");
        }
        Ok(self.finish(opcode.span, ExprKind::Inst(Box::new(Inst { opcode, ty, prefixes, operands }))))
    }

    /// A word or variable that takes no arguments.
    fn bare(&mut self) -> Parsed<Expr<'a>> {
        if self.peek().class != Class::Word {
            let name = self.name(Class::Variable, "a type")?;
            let kind = if name.text == "_" { ExprKind::Wildcard } else { ExprKind::Variable(name.text) };
            return Ok(Expr { kind, span: name.span });
        }
        let name = self.next();
        Ok(Expr::word(name.text, name.span))
    }

    fn operand(&mut self) -> Parsed<Expr<'a>> {
        let base = self.primary()?;
        if self.peek().after_space || !matches!(self.peek().text, "+" | "-") {
            return Ok(base);
        }
        self.eat("+");
        let offset = self.primary()?;
        Ok(self.finish(base.span, ExprKind::Infix("offset", Box::new([base, offset]))))
    }
}
