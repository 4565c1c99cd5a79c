//! Links with the script that `axhal` leaves in the profile's directory.

fn main() {
    let out = std::env::var("OUT_DIR").expect("cargo sets it");
    let script = format!("-T{out}/../../../linker_riscv64-qemu-virt.lds");
    for arg in [&script, "-no-pie", "-znostart-stop-gc"] {
        println!("cargo::rustc-link-arg={arg}");
    }
    println!("cargo::rerun-if-changed=build.rs");
}
