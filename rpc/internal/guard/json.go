package guard

import "fmt"

// MaxDepth bounds the nesting of a request's JSON. The deepest real one, evidence, has about ten levels.
const MaxDepth = 64

// errTooDeep refuses JSON that is nested deeper.
var errTooDeep = fmt.Errorf("the JSON is nested too deeply: the limit is %d levels", MaxDepth)

// CheckJSON limits the nesting, and counts the items of the outermost array or object, before decoding
// multiplies their size. It leaves bad syntax to the decoder.
func CheckJSON(text []byte) (items int, err error) {
	depth := 0
	for i := 0; i < len(text); i++ {
		c := text[i]
		if depth == 1 && (c == ',' || items == 0 && c > ' ' && c != ']' && c != '}') {
			items++
		}
		switch c {
		case '"':
			for i++; i < len(text) && text[i] != '"'; i++ {
				if text[i] == '\\' {
					i++
				}
			}
		case '[', '{':
			if depth++; depth > MaxDepth {
				return 0, errTooDeep
			}
		case ']', '}':
			depth--
		}
	}
	return items, nil
}
