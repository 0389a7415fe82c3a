package stall

import (
	"fmt"
	"strings"
)

// maxNamed bounds the validators that a line lists.
const maxNamed = 8

// Names lists some validators for an operator.
func Names[T fmt.Stringer](validators []T) string {
	var list []string
	for _, v := range validators[:min(len(validators), maxNamed)] {
		list = append(list, v.String())
	}
	if more := len(validators) - maxNamed; more > 0 {
		list = append(list, fmt.Sprintf("and %d more", more))
	}
	return strings.Join(list, ", ")
}
