package bparules_test

import (
	"context"
	"fmt"
	"log"

	"github.com/patchfence/patchfence/bparules"
)

func Example() {
	rules, err := bparules.Parse("rules.json", []byte(`[{
	  "id": "TEAM-001",
	  "shortDescription": "Storage accepts plain HTTP",
	  "evaluation": {
	    "resourceType": "Microsoft.Storage/storageAccounts",
	    "path": "properties.supportsHttpsTrafficOnly",
	    "equals": true
	  }
	}]`))
	if err != nil {
		log.Fatal(err)
	}
	analyzer, err := bparules.New(bparules.Options{Rules: []*bparules.RuleSet{rules}})
	if err != nil {
		log.Fatal(err)
	}
	findings, err := analyzer.Analyze(context.Background(), "main.json", []byte(`{
	  "$schema": "https://schema.management.azure.com/schemas/2019-04-01/deploymentTemplate.json#",
	  "contentVersion": "1.0.0.0",
	  "variables": {"https": false},
	  "resources": [{
	    "type": "Microsoft.Storage/storageAccounts", "apiVersion": "2023-01-01", "name": "logs",
	    "properties": {"supportsHttpsTrafficOnly": "[variables('https')]"}
	  }]
	}`))
	if err != nil {
		log.Fatal(err)
	}
	for _, f := range findings {
		at := f.Locations[0]
		fmt.Println(f.Rule, f.Verdict, f.Resource)
		fmt.Printf("line %d is %s, from %s\n", at.Line, at.Value, at.Origin.Pointer)
	}
	// Output:
	// TEAM-001 fail Microsoft.Storage/storageAccounts/logs
	// line 7 is false, from /variables/https
}
