//! Gives the shared library the name under which `install` puts it.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    match std::env::var("CARGO_CFG_TARGET_OS").as_deref() {
        Ok("linux") => {
            println!("cargo::rustc-link-arg-cdylib=-Wl,-soname,libsinkhorn.so.0");
            // The library's threads outlive its handles, so `dlclose` must leave their code in place.
            println!("cargo::rustc-link-arg-cdylib=-Wl,-z,nodelete");
        }
        Ok("macos") => {
            println!("cargo::rustc-link-arg-cdylib=-Wl,-install_name,@rpath/libsinkhorn.0.dylib");
        }
        _ => {}
    }
}
