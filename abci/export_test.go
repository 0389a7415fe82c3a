package abci

// VoteFor has an open chain vote as a later release would.
func (c *Chain) VoteFor(version int) { c.config.RulesVersion = version }

// MeetRulesFrom leaves the record as building a block that changes the rules does.
func (c *Chain) MeetRulesFrom(height int64) error {
	return c.executor.MeetRules(c.history.Rules().Amend(nil, height, 1))
}
