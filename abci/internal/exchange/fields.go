package exchange

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
)

// Decode decodes a message that passes [CheckFields].
func Decode(data []byte, most int, into interface{ Unmarshal([]byte) error }) error {
	if err := CheckFields(data, most); err != nil {
		return err
	}
	return into.Unmarshal(data)
}

// CheckFields fails for a protobuf message of more than that many fields. Counting before decoding
// keeps a packet of empty entries from growing fiftyfold in memory.
func CheckFields(message []byte, most int) error { return CheckNested(message, 0, most) }

// CheckNested also counts the fields within fields, to a depth down to which all must be messages or numbers.
func CheckNested(message []byte, depth, most int) error {
	fields := 0
	var walk func(message []byte, depth int) error
	walk = func(message []byte, depth int) error {
		for len(message) > 0 {
			_, kind, n := protowire.ConsumeField(message)
			if n < 0 {
				return protowire.ParseError(n)
			}
			if fields++; fields > most {
				return fmt.Errorf("it has more than %d entries", most)
			}
			if depth > 0 && kind == protowire.BytesType {
				_, _, tag := protowire.ConsumeTag(message)
				inner, _ := protowire.ConsumeBytes(message[tag:])
				if err := walk(inner, depth-1); err != nil {
					return err
				}
			}
			message = message[n:]
		}
		return nil
	}
	return walk(message, depth)
}
