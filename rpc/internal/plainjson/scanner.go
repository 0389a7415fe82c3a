// Package plainjson reads and writes the JSON of broadcasts without CometBFT's reflection, which would
// cost more than all the rest of a transaction's admission.
package plainjson

import (
	"bytes"
	"encoding/base64"
)

// Scanner reads the plain JSON in which clients send transactions, in one pass. Each method reports
// false for anything else, and the caller then leaves the whole text to a general decoder.
type Scanner struct{ rest []byte }

// NewScanner returns a scanner at the start of text.
func NewScanner(text []byte) Scanner { return Scanner{text} }

func (s *Scanner) skipSpace() {
	for len(s.rest) > 0 && (s.rest[0] == ' ' || s.rest[0] == '\n' || s.rest[0] == '\t' || s.rest[0] == '\r') {
		s.rest = s.rest[1:]
	}
}

// Next returns the first byte of the next token, or 0 at the end.
func (s *Scanner) Next() byte {
	if s.Done() {
		return 0
	}
	return s.rest[0]
}

// Done reports that only white space is left.
func (s *Scanner) Done() bool {
	s.skipSpace()
	return len(s.rest) == 0
}

// Take skips a token, if it is next.
func (s *Scanner) Take(token string) bool {
	s.skipSpace()
	if len(s.rest) < len(token) || string(s.rest[:len(token)]) != token {
		return false
	}
	s.rest = s.rest[len(token):]
	return true
}

func (s *Scanner) quoted() (text []byte, ok bool) {
	if s.Take(`"`) {
		text, s.rest, ok = bytes.Cut(s.rest, []byte{'"'})
	}
	return text, ok
}

// Text reads a string of printable ASCII without escapes. The result points into the scanner's text.
func (s *Scanner) Text() ([]byte, bool) {
	text, ok := s.quoted()
	for _, c := range text {
		if c < ' ' || c > '~' || c == '\\' {
			return nil, false
		}
	}
	return text, ok
}

// Base64 reads a string of padded base64. Each result is allocated on its own, since the pool may keep
// one transaction of a batch for long.
func (s *Scanner) Base64() ([]byte, bool) {
	text, ok := s.quoted()
	// The decoder would skip line ends, which JSON forbids.
	if !ok || len(text)%4 != 0 || bytes.IndexByte(text, '\n') >= 0 || bytes.IndexByte(text, '\r') >= 0 {
		return nil, false
	}
	size := len(text) / 4 * 3
	for i := len(text) - 1; i >= 0 && i >= len(text)-2 && text[i] == '='; i-- {
		size--
	}
	data := make([]byte, size)
	n, err := base64.StdEncoding.Decode(data, text)
	return data[:n], err == nil
}

// Int reads a whole number that a float64 holds exactly. The next token fails if it has a fraction.
func (s *Scanner) Int() (int, bool) {
	sign, n, digits := 1, 0, 0
	if s.Take("-") {
		sign = -1
	}
	for ; digits < len(s.rest) && s.rest[digits] >= '0' && s.rest[digits] <= '9'; digits++ {
		n = 10*n + int(s.rest[digits]-'0')
	}
	ok := digits == 1 || digits > 1 && digits <= 15 && s.rest[0] != '0'
	s.rest = s.rest[digits:]
	return sign * n, ok
}

// Array reads an array that is not empty, calling item for each of its values.
func (s *Scanner) Array(item func() bool) bool {
	for ok := s.Take("["); ok && item(); ok = s.Take(",") {
		if s.Take("]") {
			return true
		}
	}
	return false
}

// Object reads an object that is not empty, calling value for each of its keys.
func (s *Scanner) Object(value func(key []byte) bool) bool {
	for ok := s.Take("{"); ok; ok = s.Take(",") {
		if key, ok := s.Text(); !ok || !s.Take(":") || !value(key) {
			return false
		}
		if s.Take("}") {
			return true
		}
	}
	return false
}
