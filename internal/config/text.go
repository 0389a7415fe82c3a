package config

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"reflect"
	"unicode/utf8"

	"golang.org/x/text/encoding/unicode"
)

const (
	maxFileBytes    = 1 << 20
	maxGenesisBytes = 2 << 30
)

// readText reads a file, however an editor saved it, as UTF-8 with plain line ends.
func readText(path string, limit int64) ([]byte, error) {
	f, err := os.Open(path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	var buf bytes.Buffer
	if info, err := f.Stat(); err == nil && info.Size() <= limit {
		buf.Grow(int(info.Size()) + bytes.MinRead)
	}
	if n, err := buf.ReadFrom(io.LimitReader(f, limit+1)); err != nil {
		return nil, err
	} else if n > limit {
		return nil, fmt.Errorf("%s: the file is larger than %s", path, formatSize(uint64(limit)))
	}
	text := buf.Bytes()
	if order, ok := utf16Order(text); ok {
		if len(text)%2 != 0 {
			return nil, fmt.Errorf("%s: the file is UTF-16, and ends in the middle of a character", path)
		}
		if text, err = unicode.UTF16(order, unicode.IgnoreBOM).NewDecoder().Bytes(text); err != nil {
			return nil, fmt.Errorf("%s: %w", path, err)
		}
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	if bytes.Contains(text, []byte("\r\n")) {
		text = bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n"))
	}
	return text, nil
}

// utf16Order spots UTF-16 by its byte-order mark, or by the zero byte in a first ASCII character.
func utf16Order(b []byte) (unicode.Endianness, bool) {
	switch {
	case len(b) < 2:
	case b[0] == 0xff && b[1] == 0xfe, b[0] != 0 && b[1] == 0:
		return unicode.LittleEndian, true
	case b[0] == 0xfe && b[1] == 0xff, b[0] == 0 && b[1] != 0:
		return unicode.BigEndian, true
	}
	return unicode.LittleEndian, false
}

// readJSON decodes a file, and reports a fault with its line and column.
func readJSON[T any](path string, limit int64) (*T, error) {
	text, err := readText(path, limit)
	if err != nil {
		return nil, err
	}
	if len(bytes.TrimSpace(text)) == 0 {
		return nil, fmt.Errorf("%s: the file is empty", path)
	}
	doc := new(T)
	err = json.Unmarshal(text, doc)
	var syntax *json.SyntaxError
	var mistyped *json.UnmarshalTypeError
	switch {
	case errors.As(err, &syntax):
		return nil, fmt.Errorf("%s:%s: %w", path, place(text, syntax.Offset), err)
	case errors.As(err, &mistyped):
		field := mistyped.Field
		if field == "" {
			field = "the file"
		}
		return nil, fmt.Errorf("%s:%s: %s must be %s, not a JSON %s", path, place(text, mistyped.Offset), field, jsonKind(mistyped.Type), mistyped.Value)
	case err != nil:
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return doc, nil
}

// place returns line:column of the last byte that a decoder has read.
func place(text []byte, read int64) string {
	before := text[:max(0, min(read, int64(len(text)))-1)]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("%d:%d", bytes.Count(before, []byte("\n"))+1, utf8.RuneCount(line)+1)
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
