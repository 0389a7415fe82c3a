package client

import (
	"fmt"

	"github.com/lifefin/lifefin/rpc/lifefinv1"
)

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
