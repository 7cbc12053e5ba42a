//! What edits change in a function. A rule runs again only after a change that could give it a new match.

use super::effects::Traits;

crate::bit_set! {
    /// The changes that are not the coming or going of a statement.
    pub struct Aspects[1];
}

crate::members! { Aspects:
    /// A value stands for another, so statements have other operands.
    VALUES,
    /// A value has lost a use.
    USES,
    /// The statements that runs can meet one after another: an edge is gone, or a block is copied.
    PATHS,
    /// How the statements are cut into blocks, and which node is next to which.
    LAYOUT,
    /// A block has been joined to the only one that leads to it.
    JOINS,
    /// The address of a slot has lost a use, so that the slot may have stopped escaping.
    LEAKS,
    /// A slot has stopped escaping.
    ESCAPES,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Changes {
    pub aspects: Aspects,
    /// The traits of the statements that have come, and of those that have gone.
    pub added: Traits,
    pub removed: Traits,
}

impl Changes {
    pub const NONE: Changes = Changes { aspects: Aspects::EMPTY, added: Traits::EMPTY, removed: Traits::EMPTY };
    pub const ALL: Changes = Changes { aspects: Aspects::ALL, added: Traits::ALL, removed: Traits::ALL };

    #[inline]
    pub fn meets(self, other: Changes) -> bool {
        self.aspects.meets(other.aspects) || self.added.meets(other.added) || self.removed.meets(other.removed)
    }

    /// Without the changes that leave a mark on the values that they concern.
    #[inline]
    pub fn widespread(self) -> Changes {
        Changes { aspects: self.aspects & !VALUES, added: Traits::EMPTY, removed: self.removed }
    }
}

impl From<Aspects> for Changes {
    fn from(aspects: Aspects) -> Changes {
        Changes { aspects, ..Changes::NONE }
    }
}

impl std::ops::BitOr for Changes {
    type Output = Changes;

    #[inline]
    fn bitor(self, other: Changes) -> Changes {
        Changes {
            aspects: self.aspects | other.aspects,
            added: self.added | other.added,
            removed: self.removed | other.removed,
        }
    }
}

/// The union.
impl FromIterator<Changes> for Changes {
    fn from_iter<I: IntoIterator<Item = Changes>>(all: I) -> Changes {
        all.into_iter().fold(Changes::NONE, std::ops::BitOr::bitor)
    }
}
