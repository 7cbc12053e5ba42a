//! Formulas and terms, from the loosest operator to the tightest.

use super::{Parsed, Parser};
use crate::syntax::Span;
use crate::syntax::ast::{Expr, ExprKind, Inst, Name, Paths};
use crate::syntax::lexer::{Class, Token};

/// A float literal is a call of a function that no rule can spell.
fn float<'a>(bits: u64, span: Span) -> ExprKind<'a> {
    ExprKind::Call(Name { text: ".", span }, vec![Expr { kind: ExprKind::Number(bits), span }])
}

impl<'a> Parser<'a> {
    pub(super) fn formula(&mut self) -> Parsed<Expr<'a>> {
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

    pub(super) fn term(&mut self) -> Parsed<Expr<'a>> {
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

    pub(super) fn primary(&mut self) -> Parsed<Expr<'a>> {
        let Token { class, text, span, .. } = *self.peek();
        if !matches!(class, Class::Variable | Class::Word | Class::Callee | Class::Number(_) | Class::Float(_))
            && !matches!(text, "(" | "-" | "...")
        {
            return Err(self.expected("a formula or an operand"));
        }
        let name = self.next();
        let kind = match (class, text) {
            (Class::Number(number), _) => ExprKind::Number(number),
            (Class::Float(bits), _) => float(bits, span),
            (_, "-") => match self.peek().class {
                Class::Float(bits) => float((-f64::from_bits(bits)).to_bits(), self.next().span),
                Class::Number(number) => {
                    self.next();
                    ExprKind::Number(number.wrapping_neg())
                }
                _ => return Err(self.expected("a number")),
            },
            (Class::Callee, _) => ExprKind::Callee(text),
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
            Class::Word | Class::Callee | Class::Number(_) | Class::Float(_) => true,
            _ => matches!(token.text, "(" | "...") || token.text == "-" && !self.ahead(count + 1).after_space,
        };
        opens && token.after_space && !token.starts_line
    }

    pub(super) fn inst_or(&mut self, otherwise: fn(&mut Self) -> Parsed<Expr<'a>>) -> Parsed<Expr<'a>> {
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
