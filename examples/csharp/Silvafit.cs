// silvafit.h through P/Invoke. Text is converted here, since the default marshalling is not UTF-8.
using System;
using System.Collections.Generic;
using System.Linq;
using System.Runtime.InteropServices;
using System.Text;

namespace Silvafit {
  public enum Scale : uint { Model, Original, Link }
  public enum Correction : uint { Normal, Smearing, Delta, None }
  public enum InputKind : uint { Number, Factor, Date }
  [Flags]
  public enum RowFlags : uint { Missing = 1, OutOfRange = 2, NewLevel = 4, Uncalibrated = 8 }

  public sealed class Input {
    public string Name;
    public InputKind Kind;
    public string[] Levels;
  }

  public sealed class Answers {
    public double[] Estimate, Se, Df, Lower, Upper;
    public RowFlags[] Flags;
  }

  public sealed class SilvafitException : Exception {
    public readonly int Status;
    public SilvafitException(int status, string message) : base(message) { Status = status; }
  }

  /// A saved model. Threads may share it.
  public sealed class Model : SafeHandle {
    Model() : base(IntPtr.Zero, true) {}
    public override bool IsInvalid => handle == IntPtr.Zero;
    protected override bool ReleaseHandle() {
      sf_model_close(handle);
      return true;
    }

    public static Model Open(string path) {
      Model model;
      using (var pins = new Pins()) Check(sf_model_open(pins.Text(path), out model));
      return model;
    }

    public string Response => Text(sf_model_response(this));

    public IEnumerable<Input> Inputs() {
      for (uint i = 0; i < (uint)sf_model_input_count(this); ++i) {
        var input = new sf_input { size = (uint)Marshal.SizeOf<sf_input>() };
        Check(sf_model_input(this, (UIntPtr)i, ref input));
        var levels = new string[(int)input.level_count];
        for (int k = 0; k < levels.Length; ++k)
          levels[k] = Text(Marshal.ReadIntPtr(input.levels, k * IntPtr.Size));
        yield return new Input { Name = Text(input.name), Kind = input.kind, Levels = levels };
      }
    }

    /// Each column is a double[] or a string[].
    public Answers Predict(IDictionary<string, Array> table, bool prediction = false,
                           Scale scale = Scale.Model, Correction correction = Correction.Normal,
                           bool population = false, double level = 0.95, string component = null) {
      int rows = table.Values.First().Length;
      if (table.Values.Any(x => x.Length != rows || !(x is double[] || x is string[])))
        throw new ArgumentException("columns must be double[] or string[], of one length");
      var found = new Answers { Estimate = new double[rows], Se = new double[rows],
                                Df = new double[rows], Lower = new double[rows],
                                Upper = new double[rows] };
      var flags = new uint[rows];
      using (var pins = new Pins()) {
        var columns = new List<sf_column>();
        foreach (var pair in table) {
          var labels = (pair.Value as string[])?.Select(pins.Text).ToArray();
          columns.Add(new sf_column { name = pins.Text(pair.Key), labels = pins.Pin(labels),
                                      numbers = pins.Pin(pair.Value as double[]) });
        }
        var options = new sf_options {
          size = (uint)Marshal.SizeOf<sf_options>(), prediction = prediction ? 1u : 0u,
          scale = scale, correction = correction, population = population ? 1u : 0u, level = level,
          component = pins.Text(component)
        };
        var answers = new sf_answers {
          size = (uint)Marshal.SizeOf<sf_answers>(), estimate = pins.Pin(found.Estimate),
          se = pins.Pin(found.Se), df = pins.Pin(found.Df), lower = pins.Pin(found.Lower),
          upper = pins.Pin(found.Upper), flags = pins.Pin(flags)
        };
        Check(sf_predict(this, columns.ToArray(), (UIntPtr)columns.Count, (UIntPtr)rows,
                         ref options, ref answers));
      }
      found.Flags = Array.ConvertAll(flags, x => (RowFlags)x);
      return found;
    }

    static void Check(int status) {
      if (status == 0) return;
      throw new SilvafitException(status,
                                  Text(sf_status_name(status)) + ": " + Text(sf_last_error()));
    }

    static string Text(IntPtr text) {
      var bytes = new List<byte>();
      for (byte b; (b = Marshal.ReadByte(text, bytes.Count)) != 0;) bytes.Add(b);
      return Encoding.UTF8.GetString(bytes.ToArray());
    }

    // Arrays that the collector must not move during a call.
    sealed class Pins : IDisposable {
      readonly List<GCHandle> handles = new List<GCHandle>();
      public IntPtr Pin(Array array) {
        if (array == null) return IntPtr.Zero;
        handles.Add(GCHandle.Alloc(array, GCHandleType.Pinned));
        return handles.Last().AddrOfPinnedObject();
      }
      public IntPtr Text(string text) => Pin(text == null ? null : Encoding.UTF8.GetBytes(text + "\0"));
      public void Dispose() => handles.ForEach(x => x.Free());
    }

    [StructLayout(LayoutKind.Sequential)]
    struct sf_column {
      public IntPtr name, numbers, labels;
    }
    [StructLayout(LayoutKind.Sequential)]
    struct sf_options {
      public uint size, prediction;
      public Scale scale;
      public Correction correction;
      public uint population;
      public double level;
      public IntPtr component;
    }
    [StructLayout(LayoutKind.Sequential)]
    struct sf_answers {
      public uint size;
      public IntPtr estimate, se, df, lower, upper, flags;
    }
    [StructLayout(LayoutKind.Sequential)]
    struct sf_input {
      public uint size;
      public InputKind kind;
      public IntPtr name;
      public UIntPtr level_count;
      public IntPtr levels;
    }

    const string Library = "silvafit";
    const CallingConvention C = CallingConvention.Cdecl;
    [DllImport(Library, CallingConvention = C)]
    static extern int sf_model_open(IntPtr path, out Model model);
    [DllImport(Library, CallingConvention = C)]
    static extern void sf_model_close(IntPtr model);
    [DllImport(Library, CallingConvention = C)]
    static extern int sf_predict(Model model, sf_column[] columns, UIntPtr column_count,
                                 UIntPtr rows, ref sf_options options, ref sf_answers answers);
    [DllImport(Library, CallingConvention = C)]
    static extern IntPtr sf_model_response(Model model);
    [DllImport(Library, CallingConvention = C)]
    static extern UIntPtr sf_model_input_count(Model model);
    [DllImport(Library, CallingConvention = C)]
    static extern int sf_model_input(Model model, UIntPtr index, ref sf_input input);
    [DllImport(Library, CallingConvention = C)]
    static extern IntPtr sf_last_error();
    [DllImport(Library, CallingConvention = C)]
    static extern IntPtr sf_status_name(int status);
  }
}
