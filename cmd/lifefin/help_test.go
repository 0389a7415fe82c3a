package main

import (
	"bytes"
	"regexp"
	"strings"
	"testing"

	"github.com/spf13/cobra"
	"github.com/spf13/pflag"
	"github.com/stretchr/testify/require"
)

// lifefin runs a command line as main does.
func lifefin(t *testing.T, args ...string) (stdout, stderr string, code exitCode) {
	var out, errOut bytes.Buffer
	root := newRootCommand()
	root.SetArgs(args)
	root.SetOut(&out)
	root.SetErr(&errOut)
	code = execute(t.Context(), root)
	return out.String(), errOut.String(), code
}

func TestEveryCommandHasHelpAndExamplesThatParse(t *testing.T) {
	call := regexp.MustCompile(`(?m)(?:^|[ (])lifefin ([^|<>#)\n]*)`)
	walk(newRootCommand(), func(cmd *cobra.Command) {
		if cmd.Hidden {
			return
		}
		path := cmd.CommandPath()
		require.NotEmpty(t, cmd.Short, path)
		require.Contains(t, cmd.Example, path)
		for _, example := range call.FindAllStringSubmatch(cmd.Example, -1) {
			target, rest, err := newRootCommand().Find(strings.Fields(example[1]))
			require.NoError(t, err, example[0])
			require.NoError(t, target.ParseFlags(rest), example[0])
			require.NoError(t, target.ValidateArgs(target.Flags().Args()), example[0])
		}
		words := strings.Fields(path)[1:]
		help, _, code := lifefin(t, append(words, "--help")...)
		require.Equal(t, exitOK, code)
		cmd.Flags().VisitAll(func(f *pflag.Flag) {
			require.True(t, f.Hidden || strings.Contains(help, "--"+f.Name+" "), "%s --%s", path, f.Name)
		})
		if cmd.HasParent() && cmd.Name() != "help" {
			require.Error(t, cmd.ValidateArgs([]string{"some", "stray", "words"}), path)
		}
	})
	help, _, _ := lifefin(t, "help", "start")
	require.Regexp(t, `(?s)\nFlags:\n +--home.*\nPeer flags:\n +--p2p.laddr`, help)
}

func TestMistakesGetSuggestions(t *testing.T) {
	for line, says := range map[string]string{
		"statsu":                           "Did you mean this?\n  status",
		"dag ordr":                         "did you mean order?",
		"bench soke":                       "did you mean soak?",
		"help dag ordr":                    "did you mean order?",
		"help nothing":                     `unknown command "nothing"`,
		"start --proxy-app x":              "did you mean --proxy_app?",
		"start --protocol paxos":           "must be mysticeti or sailfish",
		"version now":                      "Run 'lifefin version --help'",
		"completion tcsh":                  `invalid argument "tcsh"`,
		"sim --scenario nothing":           "unknown scenario",
		"bench --via post":                 "--via must be",
		"localnet --attack flood":          "unknown attack",
		"localnet --load -1":               "--load must be",
		"localnet -n 0":                    "--validators must be",
		"localnet -n 3 --attack inflation": "--validators must be from 4",
		"testnet -n 0":                     "must be from 1",
	} {
		stdout, stderr, code := lifefin(t, strings.Fields(line)...)
		require.Equal(t, exitUsage, code, line)
		require.Empty(t, stdout, line)
		require.Contains(t, stderr, says)
	}
}

func TestCompletions(t *testing.T) {
	for line, want := range map[string]string{
		"start --protocol ":      "mysticeti\nsailfish\n:4\n",
		"localnet --attack ":     "inflation\n:4\n",
		"doctor --home ":         ":16\n",
		"start --genesis_file ":  ":0\n",
		"dag order ":             ":0\n",
		"status ":                ":4\n",
		"start --mempool.size ":  ":4\n",
		"show-n":                 "show-node-id\n:4\n",
		"help dag o":             "order\n:4\n",
		"start --p2p.persistent": "--p2p.persistent_peers\n:4\n",
	} {
		stdout, _, _ := lifefin(t, strings.Split("__completeNoDesc "+line, " ")...)
		require.Equal(t, want, stdout, line)
	}
	for shell, mark := range map[string]string{"bash": "complete -o", "zsh": "#compdef lifefin", "fish": "complete -c lifefin", "powershell": "Register-ArgumentCompleter"} {
		stdout, _, code := lifefin(t, "completion", shell)
		require.Equal(t, exitOK, code)
		require.Contains(t, stdout, mark)
	}
	// What is offered for a setting is accepted.
	start := newStartCommand().Flags()
	for name, values := range flagChoices() {
		for _, value := range values {
			if start.Lookup(name) != nil {
				require.NoError(t, start.Set(name, value))
			}
		}
	}
}
