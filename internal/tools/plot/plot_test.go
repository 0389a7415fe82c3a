package plot

import (
	"encoding/xml"
	"testing"

	"github.com/stretchr/testify/require"
)

func TestChartIsWellFormedAndToScale(t *testing.T) {
	var doc struct {
		Texts []string `xml:"g>text"`
		Lines []struct {
			Points string `xml:"points,attr"`
		} `xml:"g>polyline"`
	}
	chart := Chart{Title: "<b> & co", Lines: []Line{{Points: []Point{{0, 0}, {100, 0.5}}}}}
	require.NoError(t, xml.Unmarshal([]byte(svg([]Chart{chart, {}})), &doc))
	require.Subset(t, doc.Texts, []string{"<b> & co", "100", "0.3"})
	require.Equal(t, "56.0,258.0 426.0,68.0", doc.Lines[0].Points, "from corner to corner")
}
