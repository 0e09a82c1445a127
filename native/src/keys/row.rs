//! The slot of one row's key, with no Arrow columns.

use super::key::Key;
use super::table::KeyTable;

impl KeyTable {
    /// Adds the key if it is new. If it cannot join the others, the table stays as it was.
    pub fn slot_of(&mut self, parts: &[Key]) -> Option<u32> {
        match parts {
            [] => Some(0),
            [only] => self.columns[0].intern(*only).ok(),
            [first, others @ ..] => {
                let marks = self.mark();
                let slot = self.columns[0].intern(*first).and_then(|id| {
                    others.iter().enumerate().try_fold(id, |id, (at, &part)| {
                        let part = self.columns[at + 1].intern(part)?;
                        self.pairs[at].intern(Key::pair(id, part))
                    })
                });
                slot.inspect_err(|_| self.roll_back(&marks)).ok()
            }
        }
    }
}
