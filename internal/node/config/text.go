package config

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"io"
	"os"
	"unicode/utf16"
	"unicode/utf8"
)

const (
	maxFileBytes    = 1 << 20
	maxGenesisBytes = 2 << 30
	byteOrderMark   = "\ufeff"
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
	text, err := decodeText(buf.Bytes())
	if err != nil {
		return nil, fmt.Errorf("%s:%w", path, err)
	}
	return text, nil
}

// decodeText works in place where it can. Its errors start with line:column.
func decodeText(text []byte) ([]byte, error) {
	if order, ok := utf16Order(text); ok {
		var whole bool
		if text, whole = fromUTF16(text, order); !whole {
			return nil, fmt.Errorf("%s: the file is UTF-16, and has half a character here", place(text, int64(len(text))+1))
		}
	}
	for bytes.HasPrefix(text, []byte(byteOrderMark)) { // some tools add one to a file that has one
		text = text[len(byteOrderMark):]
	}
	text = plainLineEnds(text)
	if i := bytes.IndexByte(text, 0); i >= 0 {
		return nil, fmt.Errorf("%s: the file has a zero byte, so it is damaged or in another encoding: save it as UTF-8", place(text, int64(i)+1))
	}
	// A decoder would put U+FFFD in its place, and so change the genesis unseen.
	if i := firstInvalid(text); i >= 0 {
		return nil, fmt.Errorf("%s: byte 0x%X is not UTF-8: save the file as UTF-8, not in a legacy code page", place(text, int64(i)+1), text[i])
	}
	return text, nil
}

// fromUTF16 stops at the first broken character, where the usual decoders would replace it.
func fromUTF16(raw []byte, order binary.ByteOrder) (text []byte, whole bool) {
	text = make([]byte, 0, len(raw)/2+len(raw)/64)
	for ; len(raw) >= 2; raw = raw[2:] {
		r := rune(order.Uint16(raw))
		if utf16.IsSurrogate(r) {
			if len(raw) < 4 {
				break
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(raw[2:]))); r == utf8.RuneError {
				break
			}
			raw = raw[2:]
		}
		text = utf8.AppendRune(text, r)
	}
	return text, len(raw) == 0
}

// plainLineEnds turns each CRLF, and each CR alone, into LF.
func plainLineEnds(text []byte) []byte {
	out := text[:0]
	for {
		line, rest, found := bytes.Cut(text, []byte{'\r'})
		if out, text = append(out, line...), rest; !found {
			return out
		}
		if !bytes.HasPrefix(rest, []byte{'\n'}) {
			out = append(out, '\n')
		}
	}
}

func firstInvalid(text []byte) int {
	if utf8.Valid(text) {
		return -1
	}
	for i := 0; ; {
		r, n := utf8.DecodeRune(text[i:])
		if r == utf8.RuneError && n == 1 {
			return i
		}
		i += n
	}
}

// utf16Order spots UTF-16 by its byte-order mark, or by the zero byte in a first ASCII character.
func utf16Order(b []byte) (binary.ByteOrder, bool) {
	switch {
	case len(b) < 2:
	case b[0] == 0xff && b[1] == 0xfe, b[0] != 0 && b[1] == 0:
		return binary.LittleEndian, true
	case b[0] == 0xfe && b[1] == 0xff, b[0] == 0 && b[1] != 0:
		return binary.BigEndian, true
	}
	return nil, false
}

// place returns line:column of the last byte that a decoder has read.
func place(text []byte, read int64) string {
	before := text[:max(0, min(read-1, int64(len(text))))]
	line := before[bytes.LastIndexByte(before, '\n')+1:]
	return fmt.Sprintf("%d:%d", bytes.Count(before, []byte("\n"))+1, utf8.RuneCount(line)+1)
}
