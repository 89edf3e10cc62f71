# Each layer of src/_core is one extension module, from the lowest up. Its .pxd is what the layers above may
# use. The design has only inline functions, and nothing uses the C interface.
layers = ['base', 'model', 'design', 'kernel', 'passes', 'effects', 'quadratic', 'solver', 'batches', 'scans', 'bindings', 'capi']
sources = {'codes': core / 'bindings' / 'codes.pyx', 'tweedie': core / 'bindings' / 'tweedie.pyx'}
staged += [fs.copyfile('__init__.py'), fs.copyfile(core / 'kernel' / 'simd.pxd')]
foreach name : layers
  if name != 'capi'
    staged += fs.copyfile(core / name / name + '.pxd')
  endif
  if name != 'design'
    sources += {name: core / name / name + '.pyx'}
  endif
endforeach

headers = include_directories('../../_core', '../include')
numpy_headers = run_command(py, '-c', 'import numpy; print(numpy.get_include())', check: true).stdout().strip()
cython_args = [
  '-I', core,
  '-I', meson.project_build_root() / 'src',
  '-X', 'language_level=3,cdivision=True,cpow=True,auto_pickle=False',
]
# Neither changes a result: they only let loops with a square root or a choice be vectorized.
math_args = cc.get_supported_arguments('-fno-math-errno', '-fno-trapping-math')
windows = host_machine.system() == 'windows'
threads = windows ? [] : dependency('threads')
system = static_library(
  'system',
  core / 'base' / 'system.c',
  dependencies: threads,
  gnu_symbol_visibility: 'hidden',
  pic: true,
)
common = declare_dependency(
  sources: staged,
  link_with: system,
  # Windows has no libgcc, and Python would not look for the compiler's own.
  link_args: windows ? cc.get_supported_link_arguments('-static-libgcc') : [],
  include_directories: headers,
  compile_args: ['-I' + numpy_headers, '-DNPY_NO_DEPRECATED_API=NPY_1_22_API_VERSION'] + math_args,
  dependencies: [cc.find_library('m', required: false), threads],
)

kernels = {'baseline': []}
dispatch = 'int main(void) { __builtin_cpu_init(); return __builtin_cpu_supports("avx512bw"); }'
avx2 = ['-mavx2', '-mfma']
# GCC spills vectors with aligned moves, but cannot align Windows' stack for them (its bug 54412). Without an
# assembler that makes the moves unaligned, the check below fails and only the baseline is built.
if windows and cc.get_id() == 'gcc'
  avx2 += '-Wa,-muse-unaligned-vector-move'
endif
avx512 = avx2 + ['-mavx512f', '-mavx512dq', '-mavx512vl', '-mavx512bw', '-mprefer-vector-width=512']
x86_kernels = host_machine.cpu_family() == 'x86_64' and cc.links(dispatch, args: avx512, name: 'dispatch')
if x86_kernels
  kernels += {'avx2': avx2, 'avx512': avx512}
endif

precise = {}
foreach name, flags : kernels
  precise += {
    name: static_library(
      'precise_' + name,
      core / 'base' / 'precise.c',
      c_args: flags + ['-ffp-contract=off'],
      gnu_symbol_visibility: 'hidden',
      pic: true,
    ),
  }
  py.extension_module(
    'kernel_' + name,
    fs.copyfile(core / 'kernel' / 'instruction_set.pyx', 'kernel_' + name + '.pyx'),
    c_args: flags + ['-ffp-contract=fast'],
    cython_args: cython_args,
    dependencies: common,
    link_with: precise[name],
    subdir: 'glmcore/_core',
    install: true,
  )
endforeach

foreach name, source : sources
  py.extension_module(
    name,
    fs.copyfile(source),
    c_args: '-DGLMCORE_X86_KERNELS=@0@'.format(x86_kernels.to_int()),
    cython_args: cython_args,
    dependencies: common,
    link_with: precise['baseline'],
    subdir: 'glmcore/_core',
    install: true,
  )
endforeach
