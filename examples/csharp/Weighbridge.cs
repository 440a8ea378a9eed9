// A weighbridge that prices loads with no Python, from the file of a mill's snapshot. It lists the
// model's inputs, then prints each load's density with its interval, and its volume if the CSV file
// has the column kg. That file has a header and no quotes.
//
//     mcs Weighbridge.cs Silvafit.cs
//     LD_LIBRARY_PATH=$HOME/.local/lib mono Weighbridge.exe snapshot.sfm loads.csv
using System;
using System.Collections.Generic;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Text;
using Silvafit;

static class Weighbridge {
  static int Main(string[] arguments) {
    if (arguments.Length != 2) {
      Console.Error.WriteLine("usage: Weighbridge SNAPSHOT CSV");
      return 1;
    }
    CultureInfo.CurrentCulture = CultureInfo.InvariantCulture;
    Console.OutputEncoding = new UTF8Encoding(false);
    try {
      using (var model = Model.Open(arguments[0])) Report(model, File.ReadAllLines(arguments[1]));
      return 0;
    } catch (SilvafitException failure) {
      Console.Error.WriteLine(failure.Message);
      return 1;
    }
  }

  static void Report(Model model, string[] lines) {
    var names = lines[0].Split(',');
    Func<int, string[]> cells = j => lines.Skip(1).Select(line => line.Split(',')[j]).ToArray();
    Func<int, double[]> numbers =
        j => Array.ConvertAll(cells(j), x => x == "" ? double.NaN : double.Parse(x));
    var table = new Dictionary<string, Array>();
    foreach (var input in model.Inputs()) {
      var kind = input.Kind.ToString().ToLower();
      Console.WriteLine($"{input.Name}: {kind} {string.Join(" ", input.Levels)}".TrimEnd());
      int j = Array.IndexOf(names, input.Name);
      if (j < 0) continue;  // The library names it, if this request needs it.
      table[input.Name] = input.Kind == InputKind.Number ? (Array)numbers(j) : cells(j);
    }

    var found = model.Predict(table, prediction: true, scale: Scale.Original);
    var masses = names.Contains("kg") ? numbers(Array.IndexOf(names, "kg")) : null;
    Console.WriteLine($"{model.Response},lower,upper,notes" + (masses == null ? "" : ",volume"));
    for (int i = 0; i < found.Flags.Length; ++i)
      Console.WriteLine($"{found.Estimate[i]},{found.Lower[i]},{found.Upper[i]}," +
                        (found.Flags[i].HasFlag(RowFlags.Missing) ? " missing" : "") +
                        (found.Flags[i].HasFlag(RowFlags.OutOfRange) ? " out-of-range" : "") +
                        (found.Flags[i].HasFlag(RowFlags.NewLevel) ? " new-level" : "") +
                        (found.Flags[i].HasFlag(RowFlags.Uncalibrated) ? " uncalibrated" : "") +
                        (masses == null ? "" : $",{masses[i] / found.Estimate[i]}"));
  }
}
