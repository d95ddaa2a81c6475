//! Reads the fields of an argument, and names the one that is wrong, missing or unknown.

use std::str::FromStr;

use js_sys::{Array, ArrayBuffer, Float32Array, Float64Array, Object, Reflect, Uint8Array};
use sinkhorn_wgpu::{Error, Matrix, Result};
use wasm_bindgen::prelude::*;

pub struct Fields {
    name: &'static str,
    object: Object,
    /// Those that have been asked for.
    known: Vec<&'static str>,
}

pub fn invalid<T>(message: String) -> Result<T> {
    Err(Error::InvalidInput(message))
}

impl Fields {
    pub fn new(name: &'static str, value: JsValue) -> Result<Self> {
        match value.is_object() {
            true => Ok(Self { name, object: value.unchecked_into(), known: Vec::new() }),
            false => invalid(format!("{name} must be an object")),
        }
    }

    /// `None` if the field is absent. `convert` returns `None` unless it holds what is `expected`.
    pub fn get<T>(
        &mut self,
        key: &'static str,
        expected: &str,
        convert: impl FnOnce(&JsValue) -> Option<T>,
    ) -> Result<Option<T>> {
        let Some(value) = self.value(key) else { return Ok(None) };
        convert(&value).map(Some).ok_or_else(|| self.wrong(key, expected))
    }

    fn value(&mut self, key: &'static str) -> Option<JsValue> {
        self.known.push(key);
        Reflect::get(&self.object, &key.into()).ok().filter(|value| !value.is_undefined())
    }

    fn wrong(&self, key: &str, expected: &str) -> Error {
        Error::InvalidInput(format!("{}.{key} must be {expected}", self.name))
    }

    pub fn has(&self, key: &str) -> bool {
        Reflect::get(&self.object, &key.into()).is_ok_and(|value| !value.is_undefined())
    }

    /// Reads a field that has to be there, by one of the methods below.
    pub fn required<T>(
        &mut self,
        key: &'static str,
        read: fn(&mut Self, &'static str) -> Result<Option<T>>,
    ) -> Result<T> {
        read(self, key)?.ok_or_else(|| self.wrong(key, "given"))
    }

    pub fn flag(&mut self, key: &'static str) -> Result<Option<bool>> {
        self.get(key, "true or false", JsValue::as_bool)
    }

    pub fn number(&mut self, key: &'static str) -> Result<Option<f64>> {
        self.get(key, "a number", JsValue::as_f64)
    }

    pub fn count(&mut self, key: &'static str) -> Result<Option<usize>> {
        self.get(key, "a whole number from 1 to 2³² − 1", |value| count(value.as_f64()?))
    }

    pub fn counts(&mut self, key: &'static str) -> Result<Option<Vec<usize>>> {
        let Some(numbers) = self.numbers(key)? else { return Ok(None) };
        let counts = numbers.into_iter().map(count).collect::<Option<_>>();
        counts.map(Some).ok_or_else(|| self.wrong(key, "whole numbers above 0"))
    }

    /// One of the library's options, by its name.
    pub fn choice<T: FromStr<Err = Error>>(&mut self, key: &'static str) -> Result<Option<T>> {
        let Some(name) = self.get(key, "a string", JsValue::as_string)? else { return Ok(None) };
        name.parse().map(Some).or_else(|error| invalid(format!("{}.{key} {error}", self.name)))
    }

    pub fn numbers(&mut self, key: &'static str) -> Result<Option<Vec<f64>>> {
        self.value(key).map(|value| self.doubles(key, &value)).transpose()
    }

    pub fn lists(&mut self, key: &'static str) -> Result<Option<Vec<Vec<f64>>>> {
        let lists =
            self.get(key, "an array of arrays", |value| value.dyn_ref::<Array>().cloned())?;
        let each = |lists: Array| {
            (0..)
                .zip(lists)
                .map(|(k, list): (u32, _)| self.doubles(&format!("{key}[{k}]"), &list))
                .collect()
        };
        lists.map(each).transpose()
    }

    /// `None` also if the field holds other numbers than f32.
    pub fn singles(&mut self, key: &'static str) -> Result<Option<Vec<f32>>> {
        let Some(Ok(array)) = self.value(key).map(JsCast::dyn_into::<Float32Array>) else {
            return Ok(None);
        };
        self.copied(key, array.length(), |values| array.copy_to(values)).map(Some)
    }

    pub fn bytes(&mut self, key: &'static str) -> Result<Option<Vec<u8>>> {
        let array = self.get(key, "a Uint8ClampedArray or a Uint8Array", |value| {
            let is_bytes =
                value.has_type::<js_sys::Uint8ClampedArray>() || value.has_type::<Uint8Array>();
            is_bytes.then(|| value.clone().unchecked_into::<Uint8Array>())
        })?;
        array
            .map(|array| self.copied(key, array.length(), |bytes| array.copy_to(bytes)))
            .transpose()
    }

    fn doubles(&self, key: &str, value: &JsValue) -> Result<Vec<f64>> {
        let is_number = |value: JsValue| value.as_f64().is_some();
        let is_numeric = match value.dyn_ref::<Array>() {
            Some(array) => array.iter().all(is_number),
            None => ArrayBuffer::is_view(value) && Reflect::get_u32(value, 0).is_ok_and(is_number),
        };
        if !is_numeric {
            return Err(
                self.wrong(key, "a typed array that is not empty, or a flat array of numbers")
            );
        }
        // The copy converts each element, whatever the array's type.
        let array = value.unchecked_ref::<Float64Array>();
        self.copied(key, array.length(), |values| array.copy_to(values))
    }

    fn copied<T: Clone + Default>(
        &self,
        key: &str,
        len: u32,
        fill: impl FnOnce(&mut [T]),
    ) -> Result<Vec<T>> {
        let mut values = Vec::new();
        if values.try_reserve_exact(len as usize).is_err() {
            let name = self.name;
            return Err(Error::TooLarge(format!("{name}.{key} does not fit WebAssembly's memory")));
        }
        values.resize(len as usize, T::default());
        fill(&mut values);
        Ok(values)
    }

    /// The rows that `len` values make, with `columns` in each.
    pub fn rows(&self, key: &str, len: usize, columns: usize) -> Result<usize> {
        match len.is_multiple_of(columns) {
            true => Ok(len / columns),
            false => Err(self.wrong(key, &format!("rows of {columns} numbers, but has {len}"))),
        }
    }

    pub fn matrix(&self, key: &str, values: Vec<f64>, columns: usize) -> Result<Matrix> {
        Matrix::new(self.rows(key, values.len(), columns)?, columns, values)
    }

    /// Refuses a field that nothing has asked for, since a misspelt one would change the problem.
    pub fn finish(self) -> Result<()> {
        let keys = Object::keys(&self.object);
        let mut keys = keys.iter().filter_map(|key| key.as_string());
        match keys.find(|key| !self.known.contains(&&**key) && self.has(key)) {
            Some(key) => invalid(format!("{}.{key} has no meaning here", self.name)),
            None => Ok(()),
        }
    }
}

fn count(number: f64) -> Option<usize> {
    (number >= 1.0 && f64::from(number as u32) == number).then_some(number as usize)
}
