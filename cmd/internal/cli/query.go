package cli

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/parser"

	"overrule/cmd/internal/client"
	"overrule/policies"
)

type queryOptions struct {
	variables, operation string
	assignments          []string
}

func (a *app) query() *cobra.Command {
	var o queryOptions
	command := &cobra.Command{
		Use:   "query OPERATION",
		Short: "Run any GraphQL operation",
		Long: `Run any GraphQL operation, given as text, as the name of a file, or as - for standard input.

It prints the answer as JSON, and exits 2 if that holds errors or userErrors. A subscription prints a line for each event.`,
		Example: `  overrule query '{ stacks { nodes { id systems { totalCount } } } }'
  overrule query 'query($id: ID!) { system(id: $id) { name } }' --var id=employee-portal
  overrule query change.graphql --variables change.json
  overrule query 'subscription { decisions(allowed: false) { systemId input } }'`,
		Args: takes(1, 1),
		RunE: a.remotely(func(ctx context.Context, c *client.Client, args []string) (err error) {
			text := args[0]
			if !strings.Contains(text, "{") {
				if text, err = a.readInput(text); err != nil {
					return err
				}
			}
			operation := findOperation(text, o.operation)
			variables, err := a.queryVariables(&o, operation)
			if err != nil {
				return err
			}
			if operation.Operation == ast.Subscription {
				return c.Subscribe(ctx, text, o.operation, variables, a.printEvent)
			}
			response, err := c.Do(ctx, text, o.operation, variables)
			if err != nil {
				return err
			}
			return errors.Join(printJSON(a.out, response), response.Err(), userErrorsIn(response.Data))
		}),
	}
	command.Flags().StringArrayVar(&o.assignments, "var", nil, "set a variable, as `NAME=VALUE`; may be repeated")
	command.Flags().StringVar(&o.variables, "variables", "", "read variables from this JSON or YAML `file`, or take them as a JSON object")
	command.Flags().StringVar(&o.operation, "operation", "", "the `name` of the operation to run, if there are several")
	return command
}

// findOperation leaves what is wrong with a document for the server to say.
func findOperation(text, name string) *ast.OperationDefinition {
	if document, err := parser.ParseQuery(&ast.Source{Input: text}); err == nil && document.Operations.ForName(name) != nil {
		return document.Operations.ForName(name)
	}
	return &ast.OperationDefinition{}
}

func (a *app) queryVariables(o *queryOptions, operation *ast.OperationDefinition) (client.Variables, error) {
	variables, given := client.Variables{}, []byte(o.variables)
	if o.variables != "" && !strings.HasPrefix(o.variables, "{") {
		value, err := a.readValue(o.variables)
		if err != nil {
			return nil, err
		}
		given = rawJSON(value)
	}
	if len(given) > 0 {
		var read client.Variables
		if err := policies.DecodeJSON(given, &read); err != nil {
			return nil, fmt.Errorf("--variables must be a JSON object: %w", err)
		}
		maps.Copy(variables, read)
	}
	for _, assignment := range o.assignments {
		name, value, ok := strings.Cut(assignment, "=")
		if !ok {
			return nil, fmt.Errorf("--var %q is not NAME=VALUE", assignment)
		}
		// The variable's type says whether 42 is a number or an id.
		declared := operation.VariableDefinitions.ForName(name)
		isText := declared != nil && slices.Contains([]string{"String", "ID", "Time"}, declared.Type.NamedType)
		if variables[name] = value; !isText && json.Valid([]byte(value)) {
			variables[name] = json.RawMessage(value)
		}
	}
	return variables, nil
}

// userErrorsIn returns the refusals in the payloads of an answer.
func userErrorsIn(data json.RawMessage) error {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(data, &fields) // with no data there are none
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var p struct {
			UserErrors []client.Answer[problem]
		}
		_ = json.Unmarshal(fields[name], &p) // not every field is a payload
		for _, refusal := range p.UserErrors {
			message := refusal.Value.Message
			if message == "" {
				message = string(refusal.JSON)
			}
			errs = append(errs, fmt.Errorf("%s was refused: %s", name, harmless(message, "")))
		}
	}
	return errors.Join(errs...)
}

func (a *app) printEvent(response *client.Response) error {
	return errors.Join(json.NewEncoder(a.out.w).Encode(response), response.Err())
}
