//! Small sets of numbers, each kind of set a type of its own.

/// Defines a set of the numbers below 64 times `$words`, and perhaps names for some of its one-member sets.
///
/// Whole sets are combined word by word, which `const`s can do too, and the inner loops of the engine need.
#[macro_export]
macro_rules! bit_set {
    ($(#[$doc:meta])* $visibility:vis struct $name:ident[$words:literal];) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Default, Eq)]
        $visibility struct $name($crate::bitvec::array::BitArray<[u64; $words]>);

        impl $name {
            pub const CAPACITY: usize = 64 * $words;
            pub const EMPTY: $name = $name::from_words([0; $words]);
            pub const ALL: $name = $name::from_words([!0; $words]);

            #[inline(always)]
            pub const fn from_words(data: [u64; $words]) -> $name {
                $name($crate::bitvec::array::BitArray { data, _ord: std::marker::PhantomData })
            }

            #[inline(always)]
            pub const fn only(member: usize) -> $name {
                let mut words = [0; $words];
                words[member / 64] = 1 << (member % 64);
                $name::from_words(words)
            }

            /// `|`, for constants.
            #[inline(always)]
            pub const fn or(mut self, other: $name) -> $name {
                let mut word = 0;
                while word < $words {
                    self.0.data[word] |= other.0.data[word];
                    word += 1;
                }
                self
            }

            /// Itself if `condition` holds, and otherwise empty.
            #[inline(always)]
            pub fn when(self, condition: bool) -> $name {
                if condition { self } else { $name::EMPTY }
            }

            #[inline(always)]
            pub fn contains(self, member: usize) -> bool {
                self.0[member]
            }

            #[inline(always)]
            pub fn is_empty(self) -> bool {
                self == $name::EMPTY
            }

            /// Whether the two share a member.
            #[inline(always)]
            pub fn meets(self, other: $name) -> bool {
                !(self & other).is_empty()
            }

            #[inline(always)]
            pub fn is_subset(self, other: $name) -> bool {
                !self.meets(!other)
            }

            #[inline]
            pub fn len(self) -> usize {
                self.0.data.iter().map(|word| word.count_ones() as usize).sum()
            }

            /// The members, from the least.
            #[inline]
            pub fn iter(mut self) -> impl Iterator<Item = usize> + Clone {
                std::iter::from_fn(move || {
                    let (index, word) = self.0.data.iter_mut().enumerate().find(|(_, word)| **word != 0)?;
                    let bit = word.trailing_zeros() as usize;
                    *word &= *word - 1;
                    Some(index * u64::BITS as usize + bit)
                })
            }
        }

        impl PartialEq for $name {
            #[inline(always)]
            fn eq(&self, other: &$name) -> bool {
                self.0.data == other.0.data
            }
        }

        /// The expression that makes the set, which generated code relies on.
        impl std::fmt::Debug for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                write!(f, "{}::from_words({:?})", stringify!($name), self.0.data)
            }
        }

        impl std::ops::Not for $name {
            type Output = $name;

            #[inline(always)]
            fn not(mut self) -> $name {
                self.0.data.iter_mut().for_each(|word| *word = !*word);
                self
            }
        }

        impl std::ops::BitOr for $name {
            type Output = $name;

            #[inline(always)]
            fn bitor(self, other: $name) -> $name {
                self.or(other)
            }
        }

        impl std::ops::BitAnd for $name {
            type Output = $name;

            #[inline(always)]
            fn bitand(mut self, other: $name) -> $name {
                self.0.data.iter_mut().zip(other.0.data).for_each(|(word, other)| *word &= other);
                self
            }
        }

        impl std::ops::BitOrAssign for $name {
            #[inline(always)]
            fn bitor_assign(&mut self, other: $name) {
                *self = *self | other;
            }
        }

        impl std::ops::BitAndAssign for $name {
            #[inline(always)]
            fn bitand_assign(&mut self, other: $name) {
                *self = *self & other;
            }
        }

        impl FromIterator<usize> for $name {
            fn from_iter<I: IntoIterator<Item = usize>>(members: I) -> $name {
                members.into_iter().map($name::only).collect()
            }
        }

        /// The union.
        impl FromIterator<$name> for $name {
            #[inline]
            fn from_iter<I: IntoIterator<Item = $name>>(sets: I) -> $name {
                sets.into_iter().fold($name::EMPTY, $name::or)
            }
        }
    };
}

/// Defines a constant for each member of a [`bit_set`], numbered in order.
#[macro_export]
macro_rules! members {
    ($set:ident: $($(#[$doc:meta])* $name:ident,)*) => { $crate::members!(@from 0, $set: $($(#[$doc])* $name,)*); };
    (@from $number:expr, $set:ident:) => {};
    (@from $number:expr, $set:ident: $(#[$doc:meta])* $name:ident, $($rest:tt)*) => {
        $(#[$doc])*
        pub const $name: $set = $set::only($number);
        $crate::members!(@from $number + 1, $set: $($rest)*);
    };
}
