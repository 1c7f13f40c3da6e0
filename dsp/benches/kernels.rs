//! The kernels under Criterion: `cargo bench -p ascibts-dsp`.

use ascibts_dsp::bench::{Carrier, Inputs, Workload};
use criterion::{Criterion, Throughput};

fn main() {
    let mut criterion = Criterion::default().configure_from_args();
    let mut group = criterion.benchmark_group(ascibts_dsp::instruction_set());
    let inputs = Inputs::default();
    group.throughput(Throughput::Elements(Workload::COUNT as u64));
    for mut workload in inputs.workloads() {
        group.bench_function(workload.key, |bencher| bencher.iter(&mut workload.run));
    }
    group.throughput(Throughput::Elements(1));
    for (key, mut carrier) in [("carrier", Carrier::typical()), ("worst_carrier", Carrier::worst())]
    {
        group.bench_function(key, |bencher| bencher.iter(|| carrier.frame()));
    }
    group.finish();
    criterion.final_summary();
}
