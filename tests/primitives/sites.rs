//! Reports point at the user's lines, even for the objects that a primitive makes for itself.

use dcdpor::model::Builder;
use dcdpor::sync::{mpsc, Arc, Barrier, Condvar, Mutex, RwLock};
use dcdpor::thread;

#[test]
fn a_report_names_no_line_of_the_checker() {
    dcdpor::lazy_static! {
        static ref MUTEX: Mutex<u8> = Mutex::default();
    }

    let failure = Builder::new().try_check(|| {
        let (sender, receiver) = mpsc::sync_channel(0);
        let shared = Arc::new((RwLock::new(0), Barrier::new(2)));
        thread::scope(|scope| {
            scope.spawn(|| {
                shared.1.wait();
                sender.clone().send(*shared.clone().0.read().unwrap())
            });
            shared.1.wait();
            receiver.recv().unwrap();
        });
        thread::current().unpark();
        thread::park();
        dcdpor::future::block_on(async {});
        drop(Condvar::new().wait(MUTEX.lock().unwrap()));
    });
    let report = failure.unwrap_err().to_string();
    assert!(report.contains("sites.rs"), "{report}");
    assert!(!report.contains("src/"), "{report}");
}
