//! Constructors whose creation is checked, and which are `const` under the `const-new` feature.

/// Defines a function that calls [`created`], and so can be `const` only if that is.
macro_rules! constructor {
    ($(#[$attr:meta])* $vis:vis fn $($rest:tt)*) => {
        $(#[$attr])*
        #[cfg(not(feature = "const-new"))]
        #[track_caller]
        $vis fn $($rest)*

        $(#[$attr])*
        #[cfg(feature = "const-new")]
        #[track_caller]
        $vis const fn $($rest)*
    };
}

pub(crate) use constructor;

constructor! {
    /// A handle whose creation is a write, which every use must happen after.
    #[inline]
    pub(crate) fn created(class: &'static dcdpor_rt::Class) -> dcdpor_rt::Handle {
        #[cfg(not(feature = "const-new"))]
        return dcdpor_rt::Handle::created(class);
        #[cfg(feature = "const-new")]
        return dcdpor_rt::Handle::created_in_const(class);
    }
}
