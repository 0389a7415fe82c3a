package config

import (
	"bytes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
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
	b, err := hex.DecodeString(strings.TrimSpace(text))
	if err != nil {
		f.fail(place, "must be hexadecimal")
	}
	if len(b) == 0 {
		return nil
	}
	return b
}

func (f *fields) base64(place, text string) []byte {
	b, err := base64.StdEncoding.DecodeString(strings.TrimSpace(text))
	if err != nil {
		f.fail(place, "must be base64")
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
