package cli

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/spf13/cobra"
	"github.com/vektah/gqlparser/v2/ast"
	"github.com/vektah/gqlparser/v2/lexer"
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
				text, err = a.readInput(text)
				if err != nil {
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
			response, err := c.Do(ctx, askForRefusals(text, operation), o.operation, variables)
			if err != nil {
				return err
			}
			refusals := takeRefusals(response)
			return errors.Join(printJSON(a.out, response), response.Err(), refusals)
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
	variables := client.Variables{}
	given := []byte(o.variables)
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
		variables[name] = value
		if !isText && json.Valid([]byte(value)) {
			variables[name] = json.RawMessage(value)
		}
	}
	return variables, nil
}

// refusalsAlias is selected in each payload, so that a refusal shows whatever the operation asks for.
const refusalsAlias = "overruleRefusals"

func askForRefusals(text string, operation *ast.OperationDefinition) string {
	runes := []rune(text)
	braces := endsOfOpeningBraces(text)
	for _, selection := range slices.Backward(operation.SelectionSet) {
		if field, ok := selection.(*ast.Field); ok && len(field.SelectionSet) > 0 && operation.Operation == ast.Mutation {
			bracesBefore, _ := slices.BinarySearch(braces, field.SelectionSet[0].GetPosition().Start+1)
			runes = slices.Insert(runes, braces[bracesBefore-1], []rune(refusalsAlias+": userErrors { message } ")...)
		}
	}
	return string(runes)
}

// endsOfOpeningBraces leaves out those in comments and strings. Places count runes.
func endsOfOpeningBraces(text string) (ends []int) {
	tokens := lexer.New(&ast.Source{Input: text})
	for {
		token, err := tokens.ReadToken()
		if err != nil || token.Kind == lexer.EOF {
			return ends
		}
		if token.Kind == lexer.BraceL {
			ends = append(ends, token.Pos.End)
		}
	}
}

// takeRefusals returns the refusals in an answer, and leaves it as it was asked for.
func takeRefusals(response *client.Response) error {
	var fields map[string]json.RawMessage
	_ = json.Unmarshal(response.Data, &fields) // with no data there are none
	var errs []error
	for _, name := range slices.Sorted(maps.Keys(fields)) {
		var members map[string]client.Answer[json.RawMessage]
		_ = json.Unmarshal(fields[name], &members) // not every field is an object
		found, asked := members[refusalsAlias]
		if asked {
			response.Data = bytes.Replace(response.Data, fmt.Appendf(nil, "%q:%s,", refusalsAlias, found.JSON), nil, 1)
		} else {
			found = members["userErrors"]
		}
		refusals, _ := policies.Decode[[]problem](found.JSON) // they come from the server
		for _, refusal := range refusals {
			errs = append(errs, fmt.Errorf("%s was refused: %s", name, harmless(cmp.Or(refusal.Message, refusal.Code), "")))
		}
	}
	return errors.Join(errs...)
}

func (a *app) printEvent(response *client.Response) error {
	return errors.Join(json.NewEncoder(harmlessJSON{a.out.w}).Encode(response), response.Err())
}
