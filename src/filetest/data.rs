//! The read-only data that a filetest states, as in `; data: %table = 01 02 %callee`.

use cranelift_codegen::ir::UserFuncName;

use crate::ReadOnlyData;

const ADDRESS_BYTES: usize = 8;

#[derive(Clone, Debug)]
pub(super) struct Data {
    pub name: UserFuncName,
    /// With zeros where the addresses go.
    pub bytes: Vec<u8>,
    pub functions: Vec<(u32, UserFuncName)>,
}

impl Data {
    /// Whether `text` is meant as data, and not as prose.
    pub fn is_stated_by(text: &str) -> bool {
        text.split_once('=').is_some_and(|(name, _)| symbol(name.trim()).is_some())
    }

    pub fn parse(text: &str) -> Result<Data, String> {
        let (name, items) = text.split_once('=').ok_or("data is written `%name = 01 02 %function`")?;
        let name = symbol(name.trim()).ok_or_else(|| format!("`{name}` is no symbol"))?;
        let mut data = Data { name, bytes: Vec::new(), functions: Vec::new() };
        for item in items.split_whitespace() {
            if let Some(function) = symbol(item) {
                data.functions.push((data.bytes.len() as u32, function));
                data.bytes.extend([0; ADDRESS_BYTES]);
            } else if let (2, Ok(byte)) = (item.len(), u8::from_str_radix(item, 16)) {
                data.bytes.push(byte);
            } else {
                return Err(format!("`{item}` is neither a byte such as `0f` nor a function such as `%f`"));
            }
        }
        Ok(data)
    }

    /// What the optimizer is told.
    pub fn contents(&self) -> ReadOnlyData {
        let place = |data: ReadOnlyData, (offset, name): &(u32, UserFuncName)| data.function(*offset, name.clone());
        self.functions.iter().fold(ReadOnlyData::new(&*self.bytes), place)
    }
}

/// `%name` or `u1:7`
fn symbol(text: &str) -> Option<UserFuncName> {
    if let Some(name) = text.strip_prefix('%') {
        let is_word = !name.is_empty() && name.chars().all(|letter| letter.is_alphanumeric() || letter == '_');
        return is_word.then(|| UserFuncName::testcase(name));
    }
    let (namespace, index) = text.strip_prefix('u')?.split_once(':')?;
    Some(UserFuncName::user(namespace.parse().ok()?, index.parse().ok()?))
}
