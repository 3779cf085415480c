package cli

import (
	"context"

	"github.com/spf13/cobra"
	"go.yaml.in/yaml/v3"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

// settings is one level of OPA's configuration.
type settings = map[string]any

func (a *app) opaConfig() *cobra.Command {
	var monitored bool
	command := &cobra.Command{
		Use:   "opa-config SYSTEM",
		Short: "Print the configuration with which stock OPA decides for a system",
		Long: `Print the configuration with which stock OPA fetches a system's bundle, and reports its status and decisions.

If the server needs tokens, OPA reads one from OVERRULE_TOKEN in its own environment. Give it the agent role.`,
		Example: "  overrule opa-config employee-portal > opa.yaml\n  opa run --server --config-file opa.yaml",
		Args:    takes(1, 1), ValidArgsFunction: a.completeID(policies.System),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) error {
			type signingKey struct{ KeyID, Algorithm, PublicKey string }
			data, err := client.Data[struct {
				Viewer           struct{ Name string }
				BundleSigningKey *signingKey
			}](ctx, c, `query($system: ID!) { viewer { name } bundleSigningKey(system: $system) { keyId algorithm publicKey } }`, client.Variables{"system": args[0]})
			if err != nil {
				return err
			}
			const name = "overrule"
			service := settings{"url": c.URL + "/systems/" + args[0]}
			resource := "bundle.tar.gz"
			if !monitored {
				resource += "?monitored=false"
			}
			// Many proxies give up on an answer after 60 s.
			bundle := settings{"service": name, "resource": resource, "polling": settings{
				"long_polling_timeout_seconds": 50, "min_delay_seconds": 5, "max_delay_seconds": 15,
			}}
			config := settings{
				"services": settings{name: service}, "bundles": settings{name: bundle}, "status": settings{"service": name},
				"decision_logs":    settings{"service": name, "reporting": settings{"min_delay_seconds": 2, "max_delay_seconds": 5}},
				"default_decision": "/main/main",
			}
			if data.Viewer.Name != "anonymous" {
				service["credentials"] = settings{"bearer": settings{"token": "${OVERRULE_TOKEN}"}}
			}
			if key := data.BundleSigningKey; key != nil {
				config["keys"] = settings{key.KeyID: settings{"algorithm": key.Algorithm, "key": key.PublicKey}}
				bundle["signing"] = settings{"keyid": key.KeyID}
			}
			if a.asJSON {
				return printJSON(a.out, config)
			}
			encoder := yaml.NewEncoder(a.out.w)
			encoder.SetIndent(2)
			return encoder.Encode(config)
		}),
	}
	command.Flags().BoolVar(&monitored, "monitored", true,
		"give OPA the monitored rules and the notifications too; with --monitored=false none of them can fail there, and the server works out their verdicts")
	return command
}
