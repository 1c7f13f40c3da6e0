//! Every scenario in `examples/` meets its own expectations, over samples.

use crate::common::{ROOT, Run, ascibts};

#[test]
fn every_example_scenario_meets_its_expectations() {
    let files =
        std::fs::read_dir(format!("{ROOT}/examples")).unwrap().map(|entry| entry.unwrap().path());
    let mut scenarios = 0;
    for file in files.filter(|file| file.extension().is_some_and(|extension| extension == "toml")) {
        if std::fs::read_to_string(&file).unwrap().contains("seconds =") {
            let run = Run::of(ascibts().arg("sim").arg(&file));
            assert!(
                run.story.contains("expectations are met"),
                "{} expects nothing",
                file.display()
            );
            run.assert_none("dropped");
            scenarios += 1;
        } else {
            assert!(ascibts().arg("check").arg(&file).status().unwrap().success());
        }
    }
    assert!(scenarios >= 10);
}
