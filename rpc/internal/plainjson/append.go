package plainjson

import (
	"encoding/json"
	"strconv"
)

// AppendComma adds what goes before item i of a list.
func AppendComma(out []byte, i int) []byte {
	if i == 0 {
		return out
	}
	return append(out, ',')
}

// AppendInt64 adds a number in quotes, as CometBFT's JSON has it.
func AppendInt64(out []byte, n int64) []byte {
	return append(strconv.AppendInt(append(out, '"'), n, 10), '"')
}

// AppendUpperHex adds data in upper-case hex, without quotes.
func AppendUpperHex(out, data []byte) []byte {
	const digits = "0123456789ABCDEF"
	for _, c := range data {
		out = append(out, digits[c>>4], digits[c&0xF])
	}
	return out
}

// verbatim marks the bytes that package json never escapes.
var verbatim = func() (table [256]bool) {
	for c := ' '; c <= '~'; c++ {
		table[c] = c != '"' && c != '\\' && c != '<' && c != '>' && c != '&'
	}
	return table
}()

// AppendString adds a string, in the same bytes as package json.
func AppendString(out []byte, s string) []byte {
	for i := range len(s) {
		if !verbatim[s[i]] {
			quoted, _ := json.Marshal(s) // a string always encodes
			return append(out, quoted...)
		}
	}
	return append(append(append(out, '"'), s...), '"')
}
