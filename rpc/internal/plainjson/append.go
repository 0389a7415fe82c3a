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

// AppendInt64 adds a number in quotes, as protobuf's JSON and CometBFT's have it.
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

// AppendEvent adds an ABCI event with that many attributes, which protobuf's JSON and CometBFT's write alike.
func AppendEvent(out []byte, kind string, attributes int, attribute func(i int) (key, value string, index bool)) []byte {
	out = append(AppendString(append(out, `{"type":`...), kind), `,"attributes":[`...)
	for i := range attributes {
		key, value, index := attribute(i)
		out = AppendString(append(AppendComma(out, i), `{"key":`...), key)
		out = AppendString(append(out, `,"value":`...), value)
		out = append(strconv.AppendBool(append(out, `,"index":`...), index), '}')
	}
	return append(out, "]}"...)
}
