# `go generate ./graph` reads this. Types bind to the workspace's own, which
# carry the caller's view, so most fields need no resolver.
schema:
  - schema.graphqls
exec:
  package: graph
  filename: graph/generated.go
model:
  package: graph
  filename: graph/models_gen.go

omit_complexity: true
omit_getters: true
omit_interface_checks: true
omit_root_models: true
omit_gqlgen_version_in_file_notice: true
skip_mod_tidy: true
skip_validation: true

autobind:
  - overrule/graph/pages
  - overrule/policies/workspace

models:
  ID: {model: github.com/99designs/gqlgen/graphql.ID}
  Int: {model: github.com/99designs/gqlgen/graphql.Int}
  JSON: {model: overrule/graph/scalars.JSON}
  Time: {model: overrule/graph/scalars.Time}

  Enforcement: {model: overrule/policies.Enforcement}
  LabelRequirement: {model: overrule/policies.Requirement}
  Location:
    model: overrule/policies.Location
    fields: {endLine: {fieldName: LastLine}, endColumn: {fieldName: LastColumn}}
  Module: {model: overrule/policies.Module}
  Problem: {model: overrule/policies.Problem}
  Reason: {model: overrule/policies.Reason}
  Selector: {model: overrule/policies.Selector}
  UserError: {model: overrule/policies.Error}
  UserErrorCode: {model: overrule/policies.Code}
  Verdict: {model: overrule/policies.Verdict}

  ExpectedModuleInput: {model: overrule/policies.ExpectedModule}
  LabelInput: {model: overrule/policies.Label}
  LabelRequirementInput: {model: overrule/policies.Requirement}
  ModuleInput: {model: overrule/policies.Module}
  SelectorInput: {model: overrule/policies.Selector}
  GrantExceptionInput: {model: overrule/policies.Grant}
  DecisionRequest: {model: overrule/policies/workspace.Question}
  PutFolderChange: {model: overrule/policies/workspace.Folder}
  File: {model: overrule/policies/folder.File}
  FileInput: {model: overrule/policies/folder.File}

  Expression: {model: overrule/policies/engine/steps.Expression}
  Step: {model: overrule/policies/engine/steps.Step}
  StepValue: {model: overrule/policies/engine/steps.Value}
  RuleResult: {model: overrule/policies/engine/explain.RuleResult}
  RuleStatus: {model: overrule/policies/engine/explain.RuleStatus}
  TestFailure: {model: overrule/policies/engine/regotest.Failure}
  TestValue: {model: overrule/policies/engine/regotest.Value}
  TestResult: {model: overrule/policies/engine/regotest.Result}
  TestStatus: {model: overrule/policies/engine/regotest.Status}

  Permission: {model: overrule/policies/library.Permission}
  RenderSnippetInput: {model: overrule/policies/library.RuleRequest}
  Snippet: {model: overrule/policies/library.Snippet}
  SnippetFiltersInput: {model: overrule/policies/library.Filters}
  SnippetParameter: {model: overrule/policies/library.Parameter}
  SnippetParameterType: {model: overrule/policies/library.ParameterType}
  SubjectKind: {model: overrule/policies/library.SubjectKind}

  AccessRole: {model: overrule/policies/access.Role}
  RoleBinding: {model: overrule/policies/access.Binding}
  RoleGrant:
    model: overrule/policies/access.Grant
    fields: {scope: {resolver: true}}
  Token: {model: overrule/policies/access.Token}
  SigningKey: {model: overrule/policies/bundle.Signer}

  ImpactEffect: {model: overrule/policies/impact.Effect}
  RuleImpact: {model: overrule/policies/impact.RuleImpact}
  SubjectImpact: {model: overrule/policies/impact.SubjectImpact}
  SystemImpact: {model: overrule/policies/impact.SystemImpact}
  LoggedVerdict:
    model: overrule/policies/decisionlog.StackVerdict
    fields: {monitoredVerdict: {fieldName: Monitored}}

  ProposalStatus: {model: overrule/policies/proposal.Status}
  ProposalPayload:
    model: overrule/policies/workspace.ProposalResult
    fields: {userErrors: {fieldName: Errors}}

  OwnerOrder: {model: overrule/policies/workspace.Order}
  OwnerOrderField: {model: overrule/policies/workspace.OrderField}
  ExceptionOrder: {model: overrule/policies/workspace.Order}
  ExceptionOrderField: {model: overrule/policies/workspace.OrderField}
  OrderDirection: {model: overrule/policies/workspace.Direction}

  ChangeAction: {model: overrule/policies/workspace.Action}
  DecisionLog: {model: overrule/policies/workspace.LogStatus}
  OwnerKind: {model: github.com/99designs/gqlgen/graphql.String}
  OwnerPart: {model: github.com/99designs/gqlgen/graphql.String}
  Preview:
    fields: {userErrors: {fieldName: Errors}, sweep: {resolver: true}, sweepBeyond: {resolver: true}}

  # These take Relay's four paging arguments, which a resolver makes into one.
  System:
    fields: {stacks: {resolver: true}, subjects: {resolver: true}, roles: {resolver: true}, agents: {resolver: true}, access: {resolver: true}}
  AccessRange:
    fields: {subjects: {resolver: true}, resources: {resolver: true}, actions: {resolver: true}}
  Stack:
    fields: {systems: {resolver: true}, exceptions: {resolver: true}, wouldDeny: {resolver: true}, missedSystems: {resolver: true}}
  Library:
    fields: {users: {resolver: true}}
  Label:
    fields: {systems: {resolver: true}}
  Subject:
    fields: {groups: {resolver: true}, members: {resolver: true}, roles: {resolver: true}, permissions: {resolver: true}}
  Role:
    fields: {holders: {resolver: true}, bound: {resolver: true}, permissions: {resolver: true}}

  # In these, null clears what leaving out would keep.
  UpdateSystemInput:
    fields: {name: {omittable: true}, description: {omittable: true}}
  UpdateStackInput:
    fields: {name: {omittable: true}, description: {omittable: true}, selectors: {omittable: true}}
  UpdateLibraryInput:
    fields: {name: {omittable: true}, description: {omittable: true}}
  SetFeaturesChange:
    fields: {source: {omittable: true}}
