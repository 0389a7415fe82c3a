package config

import (
	"bytes"
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"errors"
	"fmt"
	"reflect"
	"strconv"
	"strings"
	"unicode/utf8"
)

// number is an integer that may be quoted or not, as the genesis dialects and people's tools differ.
type number = json.RawMessage

// keyJSON is a key as CometBFT writes it.
type keyJSON struct {
	Type  string `json:"type"`
	Value string `json:"value"`
}

// fields converts a JSON document's fields, and keeps the first fault with its place. CometBFT's own
// decoder names no place, and lets through keys that make it panic later.
type fields struct{ err error }

func (f *fields) fail(place, cause string) {
	if f.err == nil {
		f.err = fmt.Errorf("%s %s", place, cause)
	}
}

// integer returns 0 for a missing number.
func (f *fields) integer(place string, n number, lo, hi int64) int64 {
	text := "0"
	if len(n) > 0 && string(n) != "null" {
		text = string(bytes.Trim(n, `" `))
	}
	v, err := strconv.ParseInt(strings.TrimSuffix(text, ".0"), 10, 64)
	switch {
	case err == nil && v >= lo && v <= hi:
		return v
	case len(n) == 0:
		f.fail(place, "is missing")
	default:
		f.fail(place, fmt.Sprintf("must be a whole number from %d to %d, not %.40q", lo, hi, text))
	}
	return 0
}

func (f *fields) hex(place, text string) []byte {
	return f.decode(place, text, hex.DecodeString, "must be hexadecimal")
}

func (f *fields) base64(place, text string) []byte {
	return f.decode(place, text, base64.StdEncoding.DecodeString, "must be base64")
}

func (f *fields) decode(place, text string, decode func(string) ([]byte, error), cause string) []byte {
	b, err := decode(strings.TrimSpace(text))
	if err != nil {
		f.fail(place, cause)
	}
	if len(b) == 0 {
		return nil
	}
	return b
}

// key always returns that many bytes. It never repeats the value, which may be secret.
func (f *fields) key(place string, k *keyJSON, kind string, size int) []byte {
	switch {
	case k == nil:
		f.fail(place, "is missing")
	case k.Type != kind:
		f.fail(place+".type", fmt.Sprintf("is %.60q, but only ed25519 keys are supported (%s)", k.Type, kind))
	default:
		b := f.base64(place+".value", k.Value)
		if len(b) == size {
			return b
		}
		f.fail(place+".value", fmt.Sprintf("must be %d bytes, not %d", size, len(b)))
	}
	return make([]byte, size)
}

// readJSON reads a small file with parseJSON.
func readJSON[Doc, T any](path string, convert func(*Doc, *fields) T) (none T, _ error) {
	text, err := readText(path, maxFileBytes)
	if err != nil {
		return none, err
	}
	return parseJSON(path, text, convert)
}

// parseJSON decodes a document and converts it. It reports a fault with its line and column, or with its field.
func parseJSON[Doc, T any](path string, text []byte, convert func(*Doc, *fields) T) (none T, _ error) {
	if len(bytes.TrimSpace(text)) == 0 {
		return none, fmt.Errorf("%s: the file is empty", path)
	}
	doc := new(Doc)
	err := json.Unmarshal(text, doc)
	var syntax *json.SyntaxError
	var mistyped *json.UnmarshalTypeError
	switch {
	case errors.As(err, &syntax):
		at := max(0, syntax.Offset-1)
		switch r, n := utf8.DecodeRune(text[at:]); {
		case n > 1: // the decoder would name one byte of a curly quote or a no-break space
			err = fmt.Errorf("invalid character %#U: JSON takes only plain quotes and spaces", r)
		case (r == '}' || r == ']') && bytes.HasSuffix(bytes.TrimSpace(text[:at]), []byte(",")):
			err = fmt.Errorf("JSON allows no comma before %q", r)
		}
		return none, fmt.Errorf("%s:%s: %w", path, place(text, syntax.Offset), err)
	case errors.As(err, &mistyped):
		field := cmp.Or(mistyped.Field, "the file")
		return none, fmt.Errorf("%s:%s: %s must be %s, not a JSON %s", path, place(text, mistyped.Offset), field, jsonKind(mistyped.Type), mistyped.Value)
	case err != nil:
		return none, fmt.Errorf("%s: %w", path, err)
	}
	var f fields
	result := convert(doc, &f)
	if f.err != nil {
		return none, fmt.Errorf("%s: %w", path, f.err)
	}
	return result, nil
}

func jsonKind(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Struct, reflect.Pointer:
		return "an object"
	case reflect.Slice:
		return "a list"
	default:
		return "a " + t.Kind().String()
	}
}
