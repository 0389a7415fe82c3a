package config

import (
	"fmt"
	"os"
	"reflect"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// A field that another package adds to its settings must get a key, and the right scope.
func TestEveryFieldHasAKey(t *testing.T) {
	c := Default("")
	for _, part := range []struct {
		fields reflect.Value
		scope  scope
	}{
		{reflect.ValueOf(&c.Rules), chainWide}, {reflect.ValueOf(&c.Blocks), chainWide},
		{reflect.ValueOf(&c.Tuning), local}, {reflect.ValueOf(&c.Mempool), comet},
		{reflect.ValueOf(&c.KVStore), local}, {reflect.ValueOf(&c.StateSync), comet},
		{reflect.ValueOf(&c.Instrumentation), comet},
	} {
		for field, v := range part.fields.Elem().Fields() {
			if field.Name == "GCWindow" {
				continue // the version of the rules decides it
			}
			var scopes []scope
			for _, s := range c.table() {
				if reflect.ValueOf(s.value).FieldByName("field").Pointer() == v.Addr().Pointer() {
					scopes = append(scopes, s.scope)
					require.NoError(t, s.value.Set(s.value.String()), "the default of %s", s.key)
				}
			}
			require.Equal(t, []scope{part.scope}, scopes, field.Name)
		}
	}
}

func TestTheDocsListEverySetting(t *testing.T) {
	page, err := os.ReadFile("../../../docs/configuration.md")
	require.NoError(t, err)
	tables := make(map[scope]string)
	for _, s := range Default("").table() {
		value := "`" + s.value.String() + "`"
		if value == "``" {
			value = "none"
		}
		tables[s.scope] += fmt.Sprintf("| `%s` | %s | %s. |\n", s.key, value, s.help)
	}
	for _, rows := range tables {
		table := "| Key | Default | Meaning |\n|---|---|---|\n" + rows + "\n"
		if !strings.Contains(string(page), table) {
			t.Errorf("docs/configuration.md must hold this table:\n%s", table)
		}
	}
	for key := range refusals {
		require.True(t, strings.Contains(string(page), "`"+key), "docs/configuration.md must name %s", key)
	}
}
