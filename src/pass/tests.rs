//! The shipped rules give the same output whether they are built in, and so compiled, or added as text.

use std::path::PathBuf;

use cranelift_codegen::ir::Function;
use cranelift_codegen::isa::TargetIsa;
use cranelift_codegen::settings::{self, Configurable};

use crate::filetest::{ClifFile, clif_files, knowing_the_table, random_program};
use crate::{Builder, ModuleOptions, Optimizer, Preset, Report, Rules, Workspace};

struct Routes {
    /// The compiled one, and the interpreted one.
    optimizers: [Optimizer; 2],
    workspace: Workspace,
    fired: Report,
}

impl Routes {
    fn new(builder: Builder) -> Routes {
        let parse = |file: &Rules| Rules::parse(&file.source().name, &file.source().text).unwrap();
        let parsed: Vec<_> = Rules::shipped().iter().map(parse).collect();
        let optimizers = [
            builder.clone().build().unwrap(),
            parsed.into_iter().rev().fold(builder, Builder::unproved_rules).build().unwrap(),
        ]
        .each_ref()
        .map(knowing_the_table);
        Routes { optimizers, workspace: Workspace::default(), fired: Report::default() }
    }

    fn compare_together(&mut self, functions: &[Function], isa: &dyn TargetIsa) {
        let options = ModuleOptions::default().seal(functions.iter().map(|func| func.name.clone()));
        let [compiled, interpreted] = self.optimizers.each_ref().map(|optimizer| {
            let mut functions = functions.to_vec();
            let reports = optimizer.optimize_module(&mut functions, isa, &options, &mut self.workspace);
            reports.iter().for_each(|report| self.fired.merge(report));
            functions.iter().map(Function::to_string).collect::<String>()
        });
        assert!(compiled == interpreted, "compiled:\n{compiled}\n\ninterpreted:\n{interpreted}");
    }

    fn compare(&mut self, func: &Function, isa: &dyn TargetIsa) {
        let [compiled, interpreted] = self.optimizers.each_ref().map(|optimizer| {
            let (mut func, before) = (func.clone(), self.workspace.search.work);
            let report = optimizer.optimize(&mut func, isa, &mut self.workspace);
            assert_eq!(report.stop(), None, "{func}");
            self.fired.merge(&report);
            // Equal work means that both would give up at the same point of a larger function.
            format!("{func}{report:?}\nsteps: {}", self.workspace.search.work - before)
        });
        assert!(compiled == interpreted, "{func}\ncompiled:\n{compiled}\n\ninterpreted:\n{interpreted}");
    }
}

#[test]
fn compiled_and_interpreted_rules_agree() {
    let names: Vec<_> = Optimizer::default().rules().into_iter().map(|rule| rule.name).collect();
    let every_rule = names.iter().fold(Optimizer::builder(), |builder, name| builder.enable(name));
    let mut all = [every_rule, Optimizer::builder(), Optimizer::builder().preset(Preset::Fast)].map(Routes::new);

    let folders = ["filetests", "benches/kernels", "benches/gaps"];
    for path in clif_files(&folders.map(|folder| PathBuf::from(env!("CARGO_MANIFEST_DIR")).join(folder))).unwrap() {
        let file = ClifFile::read(&path).unwrap();
        for routes in &mut all {
            file.functions.iter().for_each(|func| routes.compare(func, &*file.isa()));
        }
        if path.parent().is_some_and(|folder| folder.ends_with("calls")) {
            all[0].compare_together(&file.functions, &*file.isa());
        }
    }
    let mut flags = settings::builder();
    flags.set("enable_verifier", "false").unwrap();
    let isa = cranelift_native::builder().unwrap().finish(settings::Flags::new(flags)).unwrap();
    for seed in 0..600 {
        random_program(seed, &*isa).iter().for_each(|func| all[seed as usize % 2].compare(func, &*isa));
    }

    let idle: Vec<_> = names.iter().filter(|name| all[0].fired.count(name) == 0).collect();
    assert!(idle.is_empty(), "these never fired, so they were not compared: {idle:?}");
}
