package client

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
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

// DescribeProposal puts a change of the rules in words.
func DescribeProposal(rules *lifefinv1.Rules, p *lifefinv1.RulesProposal) string {
	who := "others want"
	if p.GetWanted() {
		who = "this node wants"
	}
	text := fmt.Sprintf("%s %s = %s", who, p.GetKey(), p.GetValue())
	if p.GetInForce() != "" {
		text += fmt.Sprintf(", and %s is in force", p.GetInForce())
	}
	if rules.GetTotalPower() > 0 {
		text += fmt.Sprintf("; %d of %d of the power agrees", p.GetPower(), rules.GetTotalPower())
	}
	return Printable(text)
}
