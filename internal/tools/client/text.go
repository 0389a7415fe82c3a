package client

import (
	"strconv"
	"strings"
	"unicode/utf8"
)

// IsPrintable reports whether a terminal would show s as it is, on one line.
func IsPrintable(s string) bool {
	return utf8.ValidString(s) && !strings.ContainsFunc(s, func(r rune) bool { return !strconv.IsGraphic(r) })
}

// Printable returns s, in quotes and with escapes if it could do more to a terminal than show text.
func Printable(s string) string {
	if IsPrintable(s) {
		return s
	}
	return strconv.QuoteToGraphic(s)
}
