package abci

// VoteFor has an open chain vote as a later release would.
func (c *Chain) VoteFor(version int) { c.config.RulesVersion = version }
