@echo off
rem Run a command in the project's own environment, which is set up on first use. This is ./run for Windows:
rem   .\run.cmd acimg process sample_data\session.tif
rem   .\run.cmd pytest
rem It jumps to labels, because a block in parentheses breaks on a path such as "Program Files (x86)".
setlocal
set "acimg_root=%~dp0"
set "acimg_venv=%~dp0.venv"
set "acimg_python=%~dp0.venv\Scripts\python.exe"
set "PYTHONDONTWRITEBYTECODE="

if not exist "%acimg_venv%\installed.toml" goto find_python
"%acimg_python%" -c "import filecmp, sys; sys.exit(not filecmp.cmp(*sys.argv[1:], shallow=False))" "%acimg_root%pyproject.toml" "%acimg_venv%\installed.toml"
if %errorlevel% equ 0 goto run

:find_python
if defined PYTHON goto check_python
set "PYTHON=python"
python -c "import sys; sys.exit(sys.version_info < (3, 11))" >nul 2>nul
if %errorlevel% neq 0 set "PYTHON=py"

:check_python
"%PYTHON%" -c "import sys; sys.exit(sys.version_info < (3, 11))" 2>nul
if %errorlevel% equ 0 goto install
echo acimg needs Python 3.11 or later. Install it, or set the variable PYTHON to the path of its python.exe. 1>&2
exit /b 1

:install
echo Installing acimg into "%acimg_venv%". This happens once, and takes a few minutes. 1>&2
"%PYTHON%" -m venv "%acimg_venv%"
if %errorlevel% neq 0 exit /b 1
"%acimg_python%" -m pip install --quiet --no-compile --disable-pip-version-check --editable "%acimg_root%.[dev]"
if %errorlevel% neq 0 exit /b 1
copy /y "%acimg_root%pyproject.toml" "%acimg_venv%\installed.toml" >nul

:run
set "PATH=%acimg_venv%\Scripts;%PATH%"
%*
exit /b %errorlevel%
